package ui

import (
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// guard lets through only what comes from the page itself, since it controls a root process.
func guard(token, listenName string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		switch origin := r.Header.Get("Origin"); {
		case !isOurName(r.Host, listenName):
			http.Error(w, "this is not the name that volur ui listens by: open the address that it printed", http.StatusForbidden)
		case origin != "" && origin != "http://"+r.Host:
			http.Error(w, "another site may not ask this", http.StatusForbidden)
		case strings.HasPrefix(r.URL.Path, "/api") && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1:
			http.Error(w, "the token is missing or wrong: open the whole address that volur ui printed", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isOurName refuses a name that another site could have pointed at us. Any port will do, as ssh may forward it.
func isOurName(hostPort, listenName string) bool {
	name, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		name = strings.Trim(hostPort, "[]")
	}
	_, isName := netip.ParseAddr(name)
	return isName == nil || name == "localhost" || name != "" && strings.EqualFold(name, listenName)
}
