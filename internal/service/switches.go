package service

import (
	"bytes"
	"log/slog"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/internal/service/keys"
	"volur/internal/service/wire"
	"volur/internal/topo/forward"
)

// Announce takes in the changes of one switchd, and pings it for digests to catch any that went wrong.
func (s *service) Announce(stream wire.State_AnnounceServer) error {
	if err := keys.Authorise(stream.Context(), keys.Switch); err != nil {
		return err
	}
	outOfStep, failed := make(chan struct{}, 1), make(chan error, 1)
	go func() { failed <- s.listenTo(stream, outOfStep) }()
	ticker := time.NewTicker(s.config.PingInterval)
	defer ticker.Stop()
	for {
		ping := new(wire.Ping)
		select {
		case err := <-failed:
			return err
		case <-outOfStep:
			ping.Resynchronise = true
		case <-ticker.C:
		}
		if err := stream.Send(ping); err != nil {
			return err
		}
	}
}

func (s *service) listenTo(stream wire.State_AnnounceServer, outOfStep chan<- struct{}) error {
	for {
		announcement, err := stream.Recv()
		if err != nil {
			return err
		}
		names, err := s.switchesIn(announcement)
		if err == nil {
			err = keys.Authorise(stream.Context(), keys.Switch, names...)
		}
		inStep := false
		if err == nil {
			inStep, err = s.take(announcement)
		}
		if err != nil {
			slog.Warn("an announcement was refused", "error", err)
			return err
		}
		if !inStep && len(outOfStep) == 0 {
			outOfStep <- struct{}{}
		}
	}
}

func (s *service) switchesIn(a *wire.Announcement) (names []string, err error) {
	indexes := slices.Collect(maps.Keys(a.GetDigests()))
	for _, change := range a.GetChanges() {
		indexes = append(indexes, change.GetSwitch())
	}
	for _, sw := range indexes {
		if int(sw) >= len(s.states) {
			return nil, status.Errorf(codes.InvalidArgument, "the service's topology has no switch number %d: give both the same topology", sw)
		}
		names = append(names, s.config.Topology.Switches[sw].Name)
	}
	return names, nil
}

// take makes an announcement's changes the next version. It reports whether the service and the switches agree.
func (s *service) take(a *wire.Announcement) (inStep bool, err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	states, err := wire.Apply(s.config.Topology, s.states, a.GetChanges())
	if err != nil && slices.ContainsFunc(a.GetChanges(), (*wire.Change).GetWhole) {
		return false, status.Error(codes.InvalidArgument, err.Error())
	}
	if inStep = err == nil && s.digestsHold(states, a.GetDigests()); !inStep {
		s.counters.Resynchronised++
		return false, nil
	}
	for sw, state := range states {
		if old := s.states[sw]; old != nil && old != state && old.Version == state.Version && old.DiffTo(state).Empty() {
			states[sw] = old // a switchd that connects again has nothing new to say
		}
	}
	if slices.Contains(states, nil) || slices.Equal(states, s.states) {
		s.states = states
		return true, nil
	}
	return true, s.publish(states)
}

func (s *service) digestsHold(states []*forward.State, digests map[uint32][]byte) bool {
	for sw, theirs := range digests {
		if states[sw] == nil {
			return false
		}
		if ours := s.digests.Of(int(sw), states[sw]); !bytes.Equal(ours, theirs) {
			return false
		}
	}
	return true
}
