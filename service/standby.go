package service

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"volur/service/protocol"
	"volur/topo/forward"
	"volur/topo/routing"
)

// A service and its standbys never talk to each other. Each daemon uses the first of them that it can reach, and brings
// along all that the service needs: a switchd its whole state, and a hostd its address and the version that it holds.
// So after a partition each side has a service of its own, and the first one gets all daemons back when it heals.

const (
	// takeoverWait is how long a service holds back hosts that have come from another, while it waits for the switches
	// to follow them. Each daemon finds by itself that a service has gone or is back, so they do not come at once.
	takeoverWait = 3 * time.Second

	whySilent = "has stopped reporting its state"
)

// hasStandbys reports whether the service has standbys, or is one.
func (s *service) hasStandbys() bool { return len(s.config.Standbys) > 0 }

// noteReport records that the switches of an announcement are still reporting.
func (s *service) noteReport(a *protocol.Announcement) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	now := time.Now()
	for _, sw := range switchesIn(a) {
		s.reportedAt[sw] = now
	}
}

// isRecent reports whether a switch that last reported at some time still counts as reporting.
func isRecent(reportedAt time.Time) bool { return time.Since(reportedAt) <= protocol.ReplicaTimeout }

// silentSwitches lists the switches that have not reported lately, except for external ones, which need not.
func (s *service) silentSwitches() (silent []int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for sw, at := range s.reportedAt {
		if !isRecent(at) && !s.config.Topology.Switches[sw].External {
			silent = append(silent, sw)
		}
	}
	return silent
}

// takeOver makes sure that the service has a version for a host that holds the given one, which is 0 for none. If the
// host comes from another service, that is a later version, with the state of the switches that have followed it here.
func (s *service) takeOver(ctx context.Context, held uint64) error {
	const pollInterval = 20 * time.Millisecond
	version := s.lastVersion()
	if version != 0 && (held == 0 || held <= version && s.config.share().has(held)) {
		return nil
	}
	for deadline := time.Now().Add(takeoverWait); len(s.silentSwitches()) > 0 && time.Now().Before(deadline); {
		sleep(ctx, pollInterval)
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return s.publishWithoutSilent(held)
}

func (s *service) lastVersion() uint64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.version
}

// watchForSilence tells the hosts of switches that fall silent, until ctx ends. Such a switch may have gone to another
// service, and may then change without this one's knowledge.
func (s *service) watchForSilence(ctx context.Context) error {
	for ; ctx.Err() == nil; sleep(ctx, s.config.PingInterval) {
		if s.lastVersion() == 0 {
			continue
		}
		if err := s.publishWithoutSilent(0); err != nil {
			return err
		}
	}
	return nil
}

// publishWithoutSilent makes sure that the last version is later than held, and has each silent switch as
// unpredictable. When such a switch reports again, its digest differs, and so it is asked for its whole state.
func (s *service) publishWithoutSilent(held uint64) error {
	s.announceMutex.Lock()
	defer s.announceMutex.Unlock()

	before, _ := s.latestStates()
	isMarked := func(sw int) bool { return before[sw] != nil && before[sw].Unpredictable == whySilent }
	newlySilent := slices.DeleteFunc(s.silentSwitches(), isMarked)
	if len(newlySilent) == 0 && s.lastVersion() > held {
		return nil
	}

	states := slices.Clone(before)
	if len(newlySilent) > 0 {
		slog.Warn("switches have fallen silent", "switches", len(newlySilent))
		router := routing.New(s.config.Topology)
		for _, sw := range newlySilent {
			states[sw] = silentState(router, sw)
		}
	}
	if err := s.versions.skipPast(held); err != nil {
		return err
	}
	return s.publishAsNextVersion(states)
}

// silentState stands for the state of a silent switch. Its version is 0, which no switch ever reports.
func silentState(router *routing.Router, sw int) *forward.State {
	state := router.State(sw)
	state.Version = 0
	state.Unpredictable = whySilent
	return state
}
