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

// Counters counts what a service has done since it started.
type Counters struct {
	// Updates is the number of versions sent to the hosts.
	Updates uint64 `json:"updates"`
	// Missed is the number of times that a hostd did not acknowledge an update in time.
	Missed uint64 `json:"missed"`
	// Resynchronised is the number of times that switches were asked for their whole state again.
	Resynchronised uint64 `json:"resynchronised"`
	// RejectedDatagrams is the number of datagrams that were not acknowledgements of a known session.
	RejectedDatagrams uint64 `json:"rejected_datagrams"`
}

// Status is a service's report on itself.
type Status struct {
	// Version is the last version of the switch state that was sent. It is 0 until every switch has reported.
	Version uint64 `json:"version"`
	// Subscribers is the number of hostds that have a session.
	Subscribers int `json:"subscribers"`
	// Leader is the address of the replica that localises faults. It is empty for a service that runs alone.
	Leader string `json:"leader,omitempty"`
	// ReportingSwitches is the number of switches that are not silent. It is set only if the service has standbys or is
	// one, and tells which of them is in use.
	ReportingSwitches int `json:"reporting_switches,omitzero"`
	Counters
}

func (s *service) status() Status {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.endExpiredSessions()
	status := Status{Version: s.version, Subscribers: len(s.sessionsByID), Counters: s.counters}
	if s.hasStandbys() {
		for _, at := range s.reportedAt {
			if isRecent(at) {
				status.ReportingSwitches++
			}
		}
	}
	if s.replica != nil {
		status.Leader, _ = s.replica.cluster.Leader()
	}
	return status
}

// metrics writes the service's Prometheus metrics.
func (s *service) metrics(put metrics.Put) error {
	status := s.status()
	put("service_state_version", "The last version of the switch state that was sent.", float64(status.Version))
	put("service_subscribers", "Host daemons that have a session.", float64(status.Subscribers))
	put("service_updates_total", "Versions sent.", float64(status.Updates))
	put("service_missed_updates_total", "Updates that a host did not acknowledge in time.", float64(status.Missed))
	put("service_resynchronisations_total", "Times that switches were asked for their whole state.",
		float64(status.Resynchronised))

	finding := s.localiser.finding()
	put("service_probes_total", "Probes that hosts have sent for the localiser.", float64(finding.ProbesSent))
	put("service_suspects", "Components that are held to lose packets.", float64(len(finding.Suspects)))
	for _, suspect := range finding.Suspects {
		put("service_suspect_loss", "The loss rate of a suspect.", suspect.Loss, "suspect", suspect.Component.String())
	}
	return nil
}

// handler returns the routes of the control socket. Client has a method for each.
func (s *service) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.JSONHandler(func(localapi.NoBody) (Status, error) {
		return s.status(), nil
	}))
	mux.Handle("GET /v1/counts", localapi.JSONHandler(func(localapi.NoBody) ([]PathCount, error) {
		return s.counts.totalsByPath(time.Now()), nil
	}))
	mux.Handle("GET /v1/record", localapi.JSONHandler(func(window time.Duration) ([]localize.Count, error) {
		return s.counts.inWindow(time.Now(), window), nil
	}))
	mux.Handle("GET /v1/finding", localapi.JSONHandler(func(localapi.NoBody) (Finding, error) {
		return s.localiser.finding(), nil
	}))
	mux.Handle("POST /v1/sweep", localapi.JSONHandler(func(duration time.Duration) (localapi.NoBody, error) {
		return nil, s.localiser.sweepFor(duration)
	}))
	mux.Handle("GET /v1/state", localapi.JSONHandler(func(localapi.NoBody) (*forward.Snapshot, error) {
		return s.publishedSnapshot()
	}))
	return mux
}

func (s *service) publishedSnapshot() (*forward.Snapshot, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.version == 0 {
		return nil, errors.New("it has yet to hear from every switch")
	}
	return &forward.Snapshot{Version: s.version, Switches: s.published}, nil
}
