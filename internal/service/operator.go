package service

import (
	"context"
	"errors"
	"net/http"
	"time"

	"volur/internal/localapi"
	"volur/internal/metrics"
	"volur/internal/service/localize"
	"volur/internal/topo/forward"
)

// Counters is what a service has done since it started.
type Counters struct {
	Updates           uint64 `json:"updates"`
	Missed            uint64 `json:"missed"`
	Resynchronised    uint64 `json:"resynchronised"`
	RejectedDatagrams uint64 `json:"rejected_datagrams"`
}

// Status is what a service says of itself.
type Status struct {
	Version     uint64 `json:"version"`
	Subscribers int    `json:"subscribers"`
	// Leader is the address of the replica that localises, if this is a replica.
	Leader string `json:"leader,omitempty"`
	Counters
}

func (s *service) status() Status {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	status := Status{Version: s.version, Subscribers: len(s.sessions), Counters: s.counters}
	if s.replica != nil {
		status.Leader, _ = s.replica.Leader()
	}
	return status
}

func (s *service) metrics(put metrics.Put) error {
	status, finding := s.status(), s.finder.latest()
	put("service_state_version", "The last version that it has sent.", float64(status.Version))
	put("service_subscribers", "Host daemons that have a session.", float64(status.Subscribers))
	put("service_updates_total", "Versions sent.", float64(status.Updates))
	put("service_missed_updates_total", "Updates that a host did not acknowledge in time.", float64(status.Missed))
	put("service_resynchronisations_total", "Times that switches were asked for their whole state.", float64(status.Resynchronised))
	put("service_probes_total", "Probes that hosts have sent for it.", float64(finding.ProbesSent))
	put("service_suspects", "Components that are held to lose packets.", float64(len(finding.Suspects)))
	for _, suspect := range finding.Suspects {
		put("service_suspect_loss", "The share that a suspect loses.", suspect.Loss, "suspect", suspect.Component.String())
	}
	return nil
}

func (s *service) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.Answering(func(localapi.Nothing) (Status, error) { return s.status(), nil }))
	mux.Handle("GET /v1/counts", localapi.Answering(func(localapi.Nothing) ([]PathCount, error) { return s.counts.recent(time.Now()), nil }))
	mux.Handle("GET /v1/record", localapi.Answering(func(window time.Duration) ([]localize.Count, error) { return s.counts.record(time.Now(), window), nil }))
	mux.Handle("GET /v1/finding", localapi.Answering(func(localapi.Nothing) (Finding, error) { return s.finder.latest(), nil }))
	mux.Handle("GET /v1/state", localapi.Answering(func(localapi.Nothing) (*forward.Snapshot, error) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if s.version == 0 {
			return nil, errors.New("it has yet to hear from every switch")
		}
		return &forward.Snapshot{Version: s.version, Switches: s.published}, nil
	}))
	return mux
}

// Client is the operator's, for a service on the same machine.
type Client struct {
	*localapi.Client
}

// Status returns the service's version and counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// State returns that of all switches.
func (c Client) State(ctx context.Context) (*forward.Snapshot, error) {
	return localapi.Call[*forward.Snapshot](ctx, c.Client, http.MethodGet, "/state", nil)
}

// Counts returns what hosts have reported within CountWindow.
func (c Client) Counts(ctx context.Context) ([]PathCount, error) {
	return localapi.Call[[]PathCount](ctx, c.Client, http.MethodGet, "/counts", nil)
}

// Record returns the counts and probes of a window that ends now, oldest first. Their times count from its start.
func (c Client) Record(ctx context.Context, window time.Duration) ([]localize.Count, error) {
	return localapi.Call[[]localize.Count](ctx, c.Client, http.MethodGet, "/record", window)
}

// Finding returns the service's standing verdict.
func (c Client) Finding(ctx context.Context) (Finding, error) {
	return localapi.Call[Finding](ctx, c.Client, http.MethodGet, "/finding", nil)
}
