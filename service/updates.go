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

// maxRecentUpdates is how many versions a host can be behind, and still pull only the updates that it has missed.
const maxRecentUpdates = 256

// An outgoingUpdate is an update that waits to be sent to some sessions.
type outgoingUpdate struct {
	update   *protocol.Update
	sessions []*session
}

// publish records new states. Once every switch has reported, it makes them the given version, and queues one update
// for each session. Every host predicts paths to and from every other host, so every change concerns all of them.
//
// The caller holds the mutex.
func (s *service) publish(version uint64, states []*forward.State) {
	s.states = states
	isFirst := s.version == 0
	if slices.Contains(states, nil) || (s.config.NoDissemination && !isFirst) {
		return
	}

	update := &protocol.Update{Version: version}
	if isFirst {
		close(s.firstPublished)
	} else {
		update.Previous = s.version
		update.Changes = protocol.Changes(s.published, states)
		excess := max(0, len(s.recentUpdates)+1-maxRecentUpdates)
		s.recentUpdates = append(s.recentUpdates[excess:], update)
	}
	s.version = version
	s.published = states
	s.counters.Updates++

	s.endExpiredSessions()
	outgoing := outgoingUpdate{update: update, sessions: make([]*session, 0, len(s.sessionsByID))}
	now := time.Now()
	for _, session := range s.sessionsByID {
		session.unacked[version] = now
		outgoing.sessions = append(outgoing.sessions, session)
	}
	select {
	case s.outbox <- outgoing:
	default: // The outbox is full. Hosts recover from this as they do from a lost datagram.
	}
}

// updatesAfter returns the updates from the one that follows a version to the last, or nil if none follows it.
func updatesAfter(updates []*protocol.Update, version uint64) []*protocol.Update {
	first := slices.IndexFunc(updates, func(u *protocol.Update) bool { return u.GetPrevious() == version })
	if first < 0 {
		return nil
	}
	return updates[first:]
}

// changedSince names the switches whose state has changed after a version. isKnown is false if the version is too old.
func (s *service) changedSince(version uint64) (names map[string]bool, isKnown bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	updates := updatesAfter(s.recentUpdates, version)
	if updates == nil {
		return nil, version == s.version
	}

	names = map[string]bool{}
	for _, update := range updates {
		for _, change := range update.GetChanges() {
			name := s.config.Topology.Switches[change.GetSwitch()].Name
			names[name] = true
		}
	}
	return names, true
}

// sendUpdates sends the updates in the outbox until ctx ends. It does not take the mutex, so that acknowledgements can
// be read while it sends.
func (s *service) sendUpdates(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case outgoing := <-s.outbox:
			body := protocol.Pack(outgoing.update)
			for _, session := range outgoing.sessions {
				// A host recovers from a failed write as it does from a lost datagram.
				_, _ = s.socket.WriteTo(session.sealer.Seal(body), session.address)
			}
		}
	}
}

// readAcks reads acknowledgements until the socket is closed.
func (s *service) readAcks() error {
	datagram := make([]byte, 256)
	for {
		size, _, err := s.socket.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		s.handleAck(datagram[:size])
	}
}

// handleAck marks an update as acknowledged, unless the acknowledgement is late.
func (s *service) handleAck(datagram []byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	var ack protocol.Ack
	session := s.sessionsByID[protocol.SessionOf(datagram)]
	if session == nil || session.sealer.Open(datagram, &ack) != nil {
		s.counters.RejectedDatagrams++
		return
	}
	if sentAt := session.unacked[ack.GetVersion()]; time.Since(sentAt) <= s.config.UpdateTimeout {
		delete(session.unacked, ack.GetVersion())
	}
}

// Pull returns the updates since a host's version. If the service no longer has them, it returns the whole state of all
// switches. It waits until every switch has reported, or with standbys for as long as takeOver does.
func (s *service) Pull(ctx context.Context, request *protocol.PullRequest) (*protocol.Snapshot, error) {
	if err := keys.Authorise(ctx, keys.Host); err != nil {
		return nil, err
	}
	if s.hasStandbys() {
		if err := s.takeOver(ctx, request.GetSince()); err != nil {
			return nil, err
		}
	}
	select {
	case <-s.firstPublished:
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	s.mutex.Lock()
	version := s.version
	states := s.published
	recent := s.recentUpdates
	s.mutex.Unlock()

	if missed := updatesAfter(recent, request.GetSince()); missed != nil {
		return &protocol.Snapshot{Version: version, Updates: missed}, nil
	}
	return &protocol.Snapshot{Version: version, Switches: protocol.Changes(nil, states)}, nil
}
