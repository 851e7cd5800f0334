package service

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
)

// keptUpdates is how far behind a host can be, and still pull just what it has missed.
const keptUpdates = 256

// A mailing is one update on its way to all sessions.
type mailing struct {
	update *protocol.Update
	to     []*session
}

// publish makes states a version and sends its changes, once. Every host predicts paths to and from
// every other, so each is affected. The caller holds the mutex.
func (s *service) publish(version uint64, states []*forward.State) {
	s.states = states
	if slices.Contains(states, nil) || s.version != 0 && s.config.NoDissemination {
		return
	}
	update := &protocol.Update{Version: version}
	if s.version == 0 {
		close(s.complete)
	} else {
		update.Previous = s.version
		update.Changes = protocol.Changes(s.published, states)
		s.recent = append(s.recent[max(0, len(s.recent)+1-keptUpdates):], update)
	}
	s.version, s.published = version, states
	s.counters.Updates++
	s.endSilentSessions()
	m := mailing{update: update, to: make([]*session, 0, len(s.sessions))}
	now := time.Now()
	for _, session := range s.sessions {
		session.unacked[version], m.to = now, append(m.to, session)
	}
	select {
	case s.outbox <- m:
	default: // one more way to miss it
	}
}

// changedSince names the switches whose state has changed after a version, unless that is too old to tell.
func (s *service) changedSince(version uint64) (names map[string]bool, isKnown bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	first := slices.IndexFunc(s.recent, func(u *protocol.Update) bool { return u.GetPrevious() == version })
	if first < 0 {
		return nil, version == s.version
	}
	names = map[string]bool{}
	for _, update := range s.recent[first:] {
		for _, change := range update.GetChanges() {
			names[s.config.Topology.Switches[change.GetSwitch()].Name] = true
		}
	}
	return names, true
}

// sendUpdates works without the mutex, so that acknowledgements are read while it sends.
func (s *service) sendUpdates(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case m := <-s.outbox:
			body := protocol.Pack(m.update)
			for _, session := range m.to {
				_, _ = s.updates.WriteTo(session.sealer.Seal(body), session.address) // a failure is one more way to miss it
			}
		}
	}
}

func (s *service) readAcks() error {
	for datagram := make([]byte, 256); ; {
		size, _, err := s.updates.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		s.takeAck(datagram[:size])
	}
}

func (s *service) takeAck(datagram []byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var ack protocol.Ack
	session := s.sessions[protocol.SessionOf(datagram)]
	if session == nil || session.sealer.Open(datagram, &ack) != nil {
		s.counters.RejectedDatagrams++
	} else if time.Since(session.unacked[ack.GetVersion()]) <= s.config.UpdateTimeout {
		delete(session.unacked, ack.GetVersion())
	}
}

// Pull returns the updates since a host's version, or else the state of all switches, once each has been heard from.
func (s *service) Pull(ctx context.Context, request *protocol.PullRequest) (*protocol.Snapshot, error) {
	if err := keys.Authorise(ctx, keys.Host); err != nil {
		return nil, err
	}
	select {
	case <-s.complete:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.mutex.Lock()
	version := s.version
	states := s.published
	recent := s.recent
	s.mutex.Unlock()
	if first := slices.IndexFunc(recent, func(u *protocol.Update) bool { return u.GetPrevious() == request.GetSince() }); first >= 0 {
		return &protocol.Snapshot{Version: version, Updates: recent[first:]}, nil
	}
	return &protocol.Snapshot{Version: version, Switches: protocol.Changes(nil, states)}, nil
}
