package switchd

import (
	"encoding/json"
	"net/http"

	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/topo/forward"
)

func (f *fabric) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.Answering(func(localapi.Nothing) (control.Status, error) { return f.status(), nil }))
	mux.Handle("GET /v1/state", localapi.Answering(func(localapi.Nothing) (*forward.Snapshot, error) {
		snapshot, _ := f.routes.current()
		return snapshot, nil
	}))
	mux.Handle("GET /v1/versions", localapi.Answering(func(localapi.Nothing) ([]uint64, error) {
		snapshot, _ := f.routes.current()
		return snapshot.SwitchVersions(), nil
	}))
	mux.Handle("GET /v1/converged", localapi.Handling(func(w http.ResponseWriter, r *http.Request, _ localapi.Nothing) error {
		_ = http.NewResponseController(w).Flush() // the wait may be longer than the client gives a header
		f.routes.awaitConvergence(r.Context())
		snapshot, _ := f.routes.current()
		return json.NewEncoder(w).Encode(snapshot.Version)
	}))
	mux.Handle("GET /v1/stats", localapi.Answering(func(localapi.Nothing) (control.Stats, error) { return f.books.read(false) }))
	mux.Handle("DELETE /v1/stats", localapi.Answering(func(localapi.Nothing) (control.Stats, error) { return f.books.read(true) }))
	mux.Handle("PATCH /v1/links", localapi.Answering(remembering(f, f.links.set)))
	mux.Handle("POST /v1/faults", localapi.Answering(remembering(f, func(s control.FaultStatus) (control.FaultStatus, error) { return f.faults.add(s.Fault, s.ID) })))
	mux.Handle("GET /v1/faults", localapi.Answering(func(localapi.Nothing) ([]control.FaultStatus, error) { return f.faults.list(), nil }))
	mux.Handle("DELETE /v1/faults", localapi.Answering(remembering(f, f.faults.clear)))
	mux.Handle("POST /v1/captures", localapi.Handling(func(w http.ResponseWriter, r *http.Request, request control.Capture) error {
		return f.captures.serve(r.Context(), w, request)
	}))
	mux.Handle("DELETE /v1/captures/{id}", localapi.Handling(func(w http.ResponseWriter, r *http.Request, _ localapi.Nothing) error {
		return json.NewEncoder(w).Encode(f.captures.stop(r.PathValue("id")))
	}))
	return mux
}
