package localapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

const largestRequest = 1 << 20

// Nothing is the input of a request that has none.
type Nothing = *struct{}

// Handling decodes a request's body, if it has one, and turns an error into a status.
func Handling[In any](serve func(http.ResponseWriter, *http.Request, In) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, largestRequest))
		decoder.DisallowUnknownFields()
		if r.ContentLength != 0 {
			if err := decoder.Decode(&in); err != nil {
				http.Error(w, "cannot read the request: "+err.Error(), http.StatusBadRequest)
				return
			}
		}
		if err := serve(w, r, in); input.IsBad(err) {
			http.Error(w, err.Error(), http.StatusBadRequest)
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	}
}

// Answering is Handling for a function whose result is the answer.
func Answering[In, Out any](answer func(In) (Out, error)) http.HandlerFunc {
	return Handling(func(w http.ResponseWriter, _ *http.Request, in In) error {
		out, err := answer(in)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(out)
	})
}

// Listen opens a daemon's socket, in place of one that a dead daemon left.
func Listen(path string) (net.Listener, error) {
	if pid, listens := Listener(path); listens {
		return nil, input.Errorf("process %d listens on %s already: stop it or name another socket", pid, path)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		_ = os.Remove(path) // if this fails, so does Listen
	}
	defer unix.Umask(unix.Umask(0o177))
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w", err)
	}
	return listener, nil
}

// Serve answers until ctx ends.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	const patience = time.Second
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, BaseContext: func(net.Listener) context.Context { return ctx }}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	lastWords, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if server.Shutdown(lastWords) != nil { // a reader has stalled
		return server.Close()
	}
	return nil
}
