package service

import (
	"bytes"
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
)

// Announce takes in the changes of one switchd, and pings it for digests to catch any that went wrong.
func (s *service) Announce(stream protocol.State_AnnounceServer) error {
	if err := cmp.Or(keys.Authorise(stream.Context(), keys.Switch), s.checkCurrent()); err != nil {
		return err
	}
	outOfStep := make(chan struct{}, 1)
	failed := make(chan error, 1)
	go func() { failed <- s.listenTo(stream, outOfStep) }()
	ticker := time.NewTicker(s.config.PingInterval)
	defer ticker.Stop()
	for {
		ping := new(protocol.Ping)
		select {
		case err := <-failed:
			return err
		case <-outOfStep:
			ping.Resynchronise = true
		case <-ticker.C:
		}
		if err := cmp.Or(s.checkCurrent(), stream.Send(ping)); err != nil {
			return err
		}
	}
}

func (s *service) listenTo(stream protocol.State_AnnounceServer, outOfStep chan<- struct{}) error {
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
			inStep, err = s.take(stream.Context(), announcement)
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

func (s *service) switchesIn(a *protocol.Announcement) (names []string, err error) {
	indexes := slices.Collect(maps.Keys(a.GetDigests()))
	for _, change := range a.GetChanges() {
		indexes = append(indexes, change.GetSwitch())
	}
	for _, sw := range indexes {
		if int(sw) >= len(s.config.Topology.Switches) {
			return nil, status.Errorf(codes.InvalidArgument, "the service's topology has no switch number %d: give both the same topology", sw)
		}
		names = append(names, s.config.Topology.Switches[sw].Name)
	}
	return names, nil
}

// current returns the states, and the last version in etcd's log that has gone into them.
func (s *service) current() ([]*forward.State, uint64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.states, s.logged
}

// take makes an announcement's changes the next version. It reports whether the service and the switches agree.
func (s *service) take(ctx context.Context, a *protocol.Announcement) (inStep bool, err error) {
	s.taking.Lock()
	defer s.taking.Unlock()
	for {
		before, logged := s.current()
		states, err := protocol.Apply(s.config.Topology, before, a.GetChanges())
		if err != nil && slices.ContainsFunc(a.GetChanges(), (*protocol.Change).GetWhole) {
			return false, status.Error(codes.InvalidArgument, err.Error())
		} else if err != nil || !s.digestsHold(states, a.GetDigests()) {
			s.mutex.Lock()
			s.counters.Resynchronised++
			s.mutex.Unlock()
			return false, nil // the switches will send their whole state
		}
		keepUnchanged(before, states)
		if slices.Equal(states, before) {
			return true, nil
		} else if s.replica == nil {
			return true, s.publishNext(states)
		} else if won, err := s.replica.offer(ctx, logged+1, before, states); won || err != nil {
			return true, err
		}
	}
}

// keepUnchanged puts back each state that is as before: a switchd that connects again has nothing new to say.
func keepUnchanged(before, states []*forward.State) {
	for sw, state := range states {
		if old := before[sw]; old != nil && old != state && old.Version == state.Version && old.DiffTo(state).Empty() {
			states[sw] = old
		}
	}
}

// publishNext is for a service that is alone, and numbers the versions itself.
func (s *service) publishNext(states []*forward.State) (err error) {
	var version uint64
	if !slices.Contains(states, nil) {
		version, err = s.versions.next()
		if err != nil {
			return err
		}
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.publish(version, states)
	return nil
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
