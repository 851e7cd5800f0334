package ui

import (
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"strings"
)

const contentSecurityPolicy = "default-src 'self'; img-src data:; " +
	"frame-ancestors 'none'; base-uri 'none'; form-action 'none'"

// guard lets through only requests that come from the page itself, because the API controls a root process.
// listenHost is the host in the address that the server listens on.
func guard(token, listenHost string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")

		origin := r.Header.Get("Origin")
		switch {
		case !isTrustedHost(r.Host, listenHost):
			http.Error(w, "volur ui does not listen under this host name: open the address that it printed",
				http.StatusForbidden)
		case origin != "" && origin != "http://"+r.Host:
			http.Error(w, "requests from other sites are not allowed", http.StatusForbidden)
		case strings.HasPrefix(r.URL.Path, "/api") && !hasToken(r, token):
			http.Error(w, "the token is missing or wrong: open the whole address that volur ui printed",
				http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hasToken(r *http.Request, token string) bool {
	return subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) == 1
}

// isTrustedHost checks a request's Host header against DNS rebinding: it refuses any name that another
// site could have pointed at this server. It accepts any port, because ssh may forward the page to another.
func isTrustedHost(hostPort, listenHost string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return host == "localhost" || (host != "" && strings.EqualFold(host, listenHost))
}
