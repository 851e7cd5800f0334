package switchd

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"

	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/internal/switchd/control"
	"volur/internal/topo/forward"
)

const largestRequest = 1 << 20

type nothing = *struct{}

func (f *fabric) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", answering(func(nothing) (control.Status, error) { return f.status(), nil }))
	mux.Handle("GET /v1/state", answering(func(nothing) (*forward.Snapshot, error) {
		snapshot, _ := f.routes.current()
		return snapshot, nil
	}))
	mux.Handle("GET /v1/converged", handling(func(w http.ResponseWriter, r *http.Request, _ nothing) error {
		_ = http.NewResponseController(w).Flush() // the wait may be longer than the client gives a header
		f.routes.awaitConvergence(r.Context())
		return nil
	}))
	mux.Handle("GET /v1/stats", answering(func(nothing) (control.Stats, error) { return f.books.read(false) }))
	mux.Handle("DELETE /v1/stats", answering(func(nothing) (control.Stats, error) { return f.books.read(true) }))
	mux.Handle("PATCH /v1/links", answering(f.links.set))
	mux.Handle("POST /v1/faults", answering(f.faults.add))
	mux.Handle("GET /v1/faults", answering(func(nothing) ([]control.FaultStatus, error) { return f.faults.list(), nil }))
	mux.Handle("DELETE /v1/faults", answering(f.faults.clear))
	mux.Handle("POST /v1/captures", handling(func(w http.ResponseWriter, r *http.Request, request control.Capture) error {
		return f.captures.serve(r.Context(), w, request)
	}))
	mux.Handle("DELETE /v1/captures/{id}", handling(func(w http.ResponseWriter, r *http.Request, _ nothing) error {
		return json.NewEncoder(w).Encode(f.captures.stop(r.PathValue("id")))
	}))
	return mux
}

// handling decodes a request's body, if it has one, and turns an error into a status.
func handling[In any](serve func(http.ResponseWriter, *http.Request, In) error) http.HandlerFunc {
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

func answering[In, Out any](answer func(In) (Out, error)) http.HandlerFunc {
	return handling(func(w http.ResponseWriter, _ *http.Request, in In) error {
		out, err := answer(in)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(out)
	})
}

// listen opens the control socket, in place of one that a dead switchd left.
func listen(path string) (net.Listener, error) {
	conn, err := net.Dial("unix", path)
	if err == nil {
		return nil, errors.Join(input.Errorf("another switchd listens on %s: stop it or name another socket", path), conn.Close())
	}
	if info, statErr := os.Lstat(path); errors.Is(err, unix.ECONNREFUSED) && statErr == nil && info.Mode()&os.ModeSocket != 0 {
		_ = os.Remove(path) // if this fails, so does Listen
	}
	defer unix.Umask(unix.Umask(0o177))
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w", err)
	}
	return listener, nil
}
