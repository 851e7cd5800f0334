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
	mux.Handle("GET /v1/status", localapi.JSONHandler(f.getStatus))
	mux.Handle("GET /v1/state", localapi.JSONHandler(f.getState))
	mux.Handle("GET /v1/versions", localapi.JSONHandler(f.getVersions))
	mux.Handle("GET /v1/converged", localapi.Handler(f.awaitConvergence))
	mux.Handle("POST /v1/checks", localapi.Handler(f.checkLinks))
	mux.Handle("GET /v1/stats", localapi.JSONHandler(f.getStats))
	mux.Handle("DELETE /v1/stats", localapi.JSONHandler(f.resetStats))
	mux.Handle("POST /v1/samples", localapi.JSONHandler(newSampler(f.accounting).sample))
	mux.Handle("PATCH /v1/links", localapi.JSONHandler(savingSettings(f, f.links.set)))
	mux.Handle("GET /v1/faults", localapi.JSONHandler(f.listFaults))
	mux.Handle("GET /v1/faults/history", localapi.JSONHandler(f.getFaultHistory))
	mux.Handle("POST /v1/faults", localapi.JSONHandler(savingSettings(f, f.addFault)))
	mux.Handle("DELETE /v1/faults", localapi.JSONHandler(savingSettings(f, f.faults.clear)))
	mux.Handle("POST /v1/captures", localapi.Handler(f.startCapture))
	mux.Handle("DELETE /v1/captures/{id}", localapi.Handler(f.stopCapture))
	return mux
}

func (f *fabric) getStatus(localapi.NoBody) (control.Status, error) {
	return f.status(), nil
}

func (f *fabric) getState(localapi.NoBody) (*forward.Snapshot, error) {
	snapshot, _ := f.routes.current()
	return snapshot, nil
}

func (f *fabric) getVersions(localapi.NoBody) ([]uint64, error) {
	snapshot, _ := f.routes.current()
	return snapshot.SwitchVersions(), nil
}

func (f *fabric) awaitConvergence(w http.ResponseWriter, r *http.Request, _ localapi.NoBody) error {
	// The header goes first, since convergence may take longer than the client waits for a header.
	_ = http.NewResponseController(w).Flush()
	f.routes.awaitConvergence(r.Context())
	snapshot, _ := f.routes.current()
	return json.NewEncoder(w).Encode(snapshot.Version)
}

func (f *fabric) checkLinks(w http.ResponseWriter, r *http.Request, _ localapi.NoBody) error {
	_ = http.NewResponseController(w).Flush() // The header goes first, as in awaitConvergence.
	f.checks.repeatForTunnels()
	f.checks.await(r.Context())
	return json.NewEncoder(w).Encode(f.status())
}

func (f *fabric) getStats(localapi.NoBody) (control.Stats, error) {
	return f.accounting.read(false)
}

func (f *fabric) resetStats(localapi.NoBody) (control.Stats, error) {
	return f.accounting.read(true)
}

func (f *fabric) listFaults(localapi.NoBody) ([]control.FaultStatus, error) {
	return f.faults.list(), nil
}

func (f *fabric) getFaultHistory(localapi.NoBody) ([]control.FaultStatus, error) {
	return f.faults.history(), nil
}

func (f *fabric) addFault(request control.FaultStatus) (control.FaultStatus, error) {
	return f.faults.add(request.Fault, request.ID)
}

func (f *fabric) startCapture(w http.ResponseWriter, r *http.Request, request control.Capture) error {
	return f.captures.serve(r.Context(), w, request)
}

func (f *fabric) stopCapture(w http.ResponseWriter, r *http.Request, _ localapi.NoBody) error {
	wasRunning := f.captures.stop(r.PathValue("id"))
	return json.NewEncoder(w).Encode(wasRunning)
}
