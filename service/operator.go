package service

import (
	"errors"
	"net/http"
	"time"

	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/service/localize"
	"volur/topo/forward"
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
	s.endSilentSessions()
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
