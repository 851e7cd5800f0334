package ui

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestOnlyThePageWithItsTokenGetsThrough(t *testing.T) {
	handler := guard("secret", "bench", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	for _, c := range []struct {
		url, origin, token string
		want               int
	}{
		{"http://127.0.0.1:7480/", "", "", 200},
		{"http://localhost:9/api/frame", "http://localhost:9", "secret", 200},
		{"http://[::1]/api/frame", "", "secret", 200},
		{"http://bench:7480/api/frame", "", "secret", 200},
		{"http://127.0.0.1:7480/api/frame", "", "", 401},
		{"http://127.0.0.1:7480/api/frame?token=secret", "", "secre", 401},
		{"http://127.0.0.1:7480/api/frame", "http://127.0.0.1:80", "secret", 403},
		{"http://127.0.0.1:7480/api/frame", "null", "secret", 403},
		{"http://other.example:7480/", "", "secret", 403},
	} {
		request := httptest.NewRequest(http.MethodGet, c.url, nil)
		answer := httptest.NewRecorder()
		request.Header = http.Header{"Origin": {c.origin}, "Authorization": {"Bearer " + c.token}}
		handler.ServeHTTP(answer, request)
		if answer.Code != c.want {
			t.Errorf("%+v: got %d", c, answer.Code)
		}
	}
}
