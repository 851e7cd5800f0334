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

const (
	maxRequestSize    = 1 << 20
	readHeaderTimeout = 10 * time.Second
	// shutdownTimeout is how long Serve waits for the requests in progress when it is told to stop.
	shutdownTimeout = time.Second
)

// NoBody is the input type for a request that has no body.
type NoBody = *struct{}

// Handler returns a handler that decodes the request's JSON body, if it has one, and calls serve.
// An error from serve becomes the status 400 if it is bad input, and otherwise 500.
func Handler[In any](serve func(http.ResponseWriter, *http.Request, In) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestSize))
		decoder.DisallowUnknownFields()
		if r.ContentLength != 0 {
			if err := decoder.Decode(&in); err != nil {
				http.Error(w, "cannot read the request: "+err.Error(), http.StatusBadRequest)
				return
			}
		}

		switch err := serve(w, r, in); {
		case input.IsBad(err):
			http.Error(w, err.Error(), http.StatusBadRequest)
		case err != nil:
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	}
}

// JSONHandler is Handler for a function whose result is sent back as JSON.
func JSONHandler[In, Out any](answer func(In) (Out, error)) http.HandlerFunc {
	return Handler(func(w http.ResponseWriter, _ *http.Request, in In) error {
		out, err := answer(in)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(out)
	})
}

// Listen opens a daemon's socket, for its own user only. It replaces a socket that a dead daemon has left behind.
func Listen(path string) (net.Listener, error) {
	if pid, listens := ListenerPID(path); listens {
		return nil, input.Errorf("process %d listens on %s already: stop it or name another socket", pid, path)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		_ = os.Remove(path) // If this fails, net.Listen fails too and says why.
	}

	oldMask := unix.Umask(0o177)
	defer unix.Umask(oldMask)
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w", err)
	}
	return listener, nil
}

// Serve handles requests until ctx ends.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: readHeaderTimeout,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}

	shutdownCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if server.Shutdown(shutdownCtx) != nil { // A client has stopped reading its response.
		return server.Close()
	}
	return nil
}
