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

// Announce receives the state changes of one switchd or agent. It pings the sender for digests of its state, which
// reveal any change that was lost or misapplied.
func (s *service) Announce(stream protocol.State_AnnounceServer) error {
	if err := cmp.Or(keys.Authorise(stream.Context(), keys.Switch), s.checkCurrent()); err != nil {
		return err
	}
	outOfSync := make(chan struct{}, 1)
	failed := make(chan error, 1)
	go func() { failed <- s.receiveAnnouncements(stream, outOfSync) }()

	ticker := time.NewTicker(s.config.PingInterval)
	defer ticker.Stop()
	for {
		ping := new(protocol.Ping)
		select {
		case err := <-failed:
			return err
		case <-outOfSync:
			ping.Resynchronise = true
		case <-ticker.C:
		}
		if err := cmp.Or(s.checkCurrent(), stream.Send(ping)); err != nil {
			return err
		}
	}
}

// receiveAnnouncements applies announcements until the stream fails or one is refused. It signals outOfSync when the
// sender must send its whole state again.
func (s *service) receiveAnnouncements(stream protocol.State_AnnounceServer, outOfSync chan<- struct{}) error {
	for {
		announcement, err := stream.Recv()
		if err != nil {
			return err
		}

		inSync := false
		err = s.authoriseAnnouncement(stream.Context(), announcement)
		if err == nil {
			inSync, err = s.applyAnnouncement(stream.Context(), announcement)
		}
		if err != nil {
			slog.Warn("an announcement was refused", "error", err)
			return err
		}
		if !inSync && len(outOfSync) == 0 {
			outOfSync <- struct{}{}
		}
	}
}

// switchesIn lists the switches that an announcement has a change or a digest of.
func switchesIn(a *protocol.Announcement) []uint32 {
	indexes := slices.Collect(maps.Keys(a.GetDigests()))
	for _, change := range a.GetChanges() {
		indexes = append(indexes, change.GetSwitch())
	}
	return indexes
}

// authoriseAnnouncement checks that every switch in an announcement exists, and that the caller may speak for it.
func (s *service) authoriseAnnouncement(ctx context.Context, a *protocol.Announcement) error {
	var names []string
	for _, sw := range switchesIn(a) {
		if int(sw) >= len(s.config.Topology.Switches) {
			return status.Errorf(codes.InvalidArgument,
				"the service's topology has no switch number %d: give both the same topology", sw)
		}
		names = append(names, s.config.Topology.Switches[sw].Name)
	}
	return keys.Authorise(ctx, keys.Switch, names...)
}

// applyAnnouncement makes an announcement's changes the next version. It reports whether the service and the sender
// agree on the state. If they do not, the changes are dropped, and the sender must send its whole state.
func (s *service) applyAnnouncement(ctx context.Context, a *protocol.Announcement) (inSync bool, err error) {
	s.announceMutex.Lock()
	defer s.announceMutex.Unlock()

	// A replica starts over whenever another replica takes the next version first.
	for {
		before, logVersion := s.latestStates()
		states, err := protocol.Apply(s.config.Topology, before, a.GetChanges())
		if err != nil && slices.ContainsFunc(a.GetChanges(), (*protocol.Change).GetWhole) {
			// Asking for the whole state again would not help.
			return false, status.Error(codes.InvalidArgument, err.Error())
		}
		if err != nil || !s.digestsMatch(states, a.GetDigests()) {
			s.countResynchronisation()
			return false, nil // The whole state will replace the changes that did not apply.
		}

		s.noteReport(a)
		reuseUnchanged(before, states)
		if slices.Equal(states, before) {
			return true, nil
		}
		if s.replica == nil {
			return true, s.publishAsNextVersion(states)
		}
		if accepted, err := s.replica.propose(ctx, logVersion+1, before, states); accepted || err != nil {
			return true, err
		}
	}
}

// latestStates returns the switches' states, and the last version in etcd's log that has been applied to them.
func (s *service) latestStates() (states []*forward.State, logVersion uint64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.states, s.logVersion
}

func (s *service) countResynchronisation() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.counters.Resynchronised++
}

// digestsMatch reports whether states has the digests that were announced, which are keyed by switch.
func (s *service) digestsMatch(states []*forward.State, announced map[uint32][]byte) bool {
	for sw, digest := range announced {
		if states[sw] == nil || !bytes.Equal(s.digests.Of(int(sw), states[sw]), digest) {
			return false
		}
	}
	return true
}

// reuseUnchanged replaces each state that equals the one before with that same pointer. So a switchd that reconnects
// and sends its whole state again causes no new version.
func reuseUnchanged(before, states []*forward.State) {
	for sw, state := range states {
		old := before[sw]
		if old != nil && old != state && old.Version == state.Version && old.DiffTo(state).Empty() {
			states[sw] = old
		}
	}
}

// publishAsNextVersion is for a service that runs alone, and so numbers the versions itself. No number is used until
// every switch has reported.
func (s *service) publishAsNextVersion(states []*forward.State) (err error) {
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
