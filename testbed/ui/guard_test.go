package ui

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestGuardAcceptsOnlyThePageWithItsToken(t *testing.T) {
	handler := guard("secret", "bench", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, c := range []struct {
		url    string
		origin string
		token  string
		want   int
	}{
		{"http://127.0.0.1:7480/", "", "", http.StatusOK},
		{"http://localhost:9/api/frame", "http://localhost:9", "secret", http.StatusOK},
		{"http://[::1]/api/frame", "", "secret", http.StatusOK},
		{"http://bench:7480/api/frame", "", "secret", http.StatusOK},
		{"http://127.0.0.1:7480/api/frame", "", "", http.StatusUnauthorized},
		{"http://127.0.0.1:7480/api/frame?token=secret", "", "secre", http.StatusUnauthorized},
		{"http://127.0.0.1:7480/api/frame", "http://127.0.0.1:80", "secret", http.StatusForbidden},
		{"http://127.0.0.1:7480/api/frame", "null", "secret", http.StatusForbidden},
		{"http://other.example:7480/", "", "secret", http.StatusForbidden},
	} {
		request := httptest.NewRequest(http.MethodGet, c.url, nil)
		request.Header = http.Header{"Origin": {c.origin}, "Authorization": {"Bearer " + c.token}}
		response := httptest.NewRecorder()
		handler.ServeHTTP(response, request)
		if response.Code != c.want {
			t.Errorf("%+v: got %d", c, response.Code)
		}
	}
}
