package switchd

import (
	"encoding/json"
	"net/http"

	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/topo/forward"
)

// handler serves the control socket. control.Client has a method for each route.
func (f *fabric) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.Answering(f.getStatus))
	mux.Handle("GET /v1/state", localapi.Answering(f.getState))
	mux.Handle("GET /v1/versions", localapi.Answering(f.getVersions))
	mux.Handle("GET /v1/converged", localapi.Handling(f.awaitConvergence))
	mux.Handle("GET /v1/stats", localapi.Answering(f.getStats))
	mux.Handle("DELETE /v1/stats", localapi.Answering(f.resetStats))
	mux.Handle("PATCH /v1/links", localapi.Answering(savingSettings(f, f.links.set)))
	mux.Handle("GET /v1/faults", localapi.Answering(f.listFaults))
	mux.Handle("POST /v1/faults", localapi.Answering(savingSettings(f, f.addFault)))
	mux.Handle("DELETE /v1/faults", localapi.Answering(savingSettings(f, f.faults.clear)))
	mux.Handle("POST /v1/captures", localapi.Handling(f.startCapture))
	mux.Handle("DELETE /v1/captures/{id}", localapi.Handling(f.stopCapture))
	return mux
}

func (f *fabric) getStatus(localapi.Nothing) (control.Status, error) {
	return f.status(), nil
}

func (f *fabric) getState(localapi.Nothing) (*forward.Snapshot, error) {
	snapshot, _ := f.routes.current()
	return snapshot, nil
}

func (f *fabric) getVersions(localapi.Nothing) ([]uint64, error) {
	snapshot, _ := f.routes.current()
	return snapshot.SwitchVersions(), nil
}

func (f *fabric) awaitConvergence(w http.ResponseWriter, r *http.Request, _ localapi.Nothing) error {
	// The header goes first, since convergence may take longer than the client waits for a header.
	_ = http.NewResponseController(w).Flush()
	f.routes.awaitConvergence(r.Context())
	snapshot, _ := f.routes.current()
	return json.NewEncoder(w).Encode(snapshot.Version)
}

func (f *fabric) getStats(localapi.Nothing) (control.Stats, error) {
	return f.accounting.read(false)
}

func (f *fabric) resetStats(localapi.Nothing) (control.Stats, error) {
	return f.accounting.read(true)
}

func (f *fabric) listFaults(localapi.Nothing) ([]control.FaultStatus, error) {
	return f.faults.list(), nil
}

func (f *fabric) addFault(request control.FaultStatus) (control.FaultStatus, error) {
	return f.faults.add(request.Fault, request.ID)
}

func (f *fabric) startCapture(w http.ResponseWriter, r *http.Request, request control.Capture) error {
	return f.captures.serve(r.Context(), w, request)
}

func (f *fabric) stopCapture(w http.ResponseWriter, r *http.Request, _ localapi.Nothing) error {
	wasRunning := f.captures.stop(r.PathValue("id"))
	return json.NewEncoder(w).Encode(wasRunning)
}
