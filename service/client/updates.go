package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"volur/service/protocol"
	"volur/topo/forward"
)

// pull fetches the updates that the history lacks, or the whole state if the service no longer has those.
func (s *Subscriber) pull(ctx context.Context, service protocol.StateClient) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request := new(protocol.PullRequest)
	if _, held := s.Current(); held != nil {
		request.Since = held.Version
	}
	snapshot, err := service.Pull(ctx, request)
	if err != nil {
		return err
	}
	if len(snapshot.GetUpdates()) > 0 {
		return s.applyMissed(snapshot.GetUpdates())
	}

	empty := make([]*forward.State, len(s.topology.Switches))
	states, err := protocol.Apply(s.topology, empty, snapshot.GetSwitches())
	if err != nil || slices.Contains(states, nil) {
		return fmt.Errorf("the snapshot is invalid or lacks a switch: %w", err)
	}
	pulled := &forward.Snapshot{Version: snapshot.GetVersion(), Switches: states}
	if s.add(s.topology, pulled, time.Time{}, time.Now()) {
		Signal(s.config.Changed)
	}
	return nil
}

// applyMissed applies pulled updates. It skips any that has arrived by datagram in the meantime.
func (s *Subscriber) applyMissed(updates []*protocol.Update) error {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	defer Signal(s.config.Changed)
	for _, update := range updates {
		_, held := s.Current()
		if held != nil && update.GetVersion() <= held.Version {
			continue
		}
		if !s.applyUpdate(held, update, time.Time{}) {
			return fmt.Errorf("the update to version %d does not fit", update.GetVersion())
		}
	}
	return nil
}

// applyUpdate adds an update to the history if it follows the version held, and reports whether it did. The time
// earliest is as for History.add. The caller holds sessionMutex.
func (s *Subscriber) applyUpdate(held *forward.Snapshot, update *protocol.Update, earliest time.Time) bool {
	if held == nil || update.GetPrevious() != held.Version {
		return false
	}
	states, err := protocol.Apply(s.topology, held.Switches, update.GetChanges())
	if err != nil {
		return false
	}
	next := &forward.Snapshot{Version: update.GetVersion(), Switches: states}
	return s.add(s.topology, next, earliest, time.Now())
}

// readUpdates applies and acknowledges updates until the socket is closed.
func (s *Subscriber) readUpdates() {
	datagram := make([]byte, 1<<16)
	for {
		size, from, err := s.config.Updates.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if ack := s.handleDatagram(datagram[:size]); ack != nil {
			_, _ = s.config.Updates.WriteTo(ack, from) // If this fails, the update counts as missed.
			Signal(s.config.Changed)
		}
	}
}

// handleDatagram applies the update in a datagram. If that gives a new version, it returns the acknowledgement to send.
func (s *Subscriber) handleDatagram(datagram []byte) []byte {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()

	var update protocol.Update
	if s.sealer == nil || s.sealer.Open(datagram, &update) != nil || protocol.Unpack(&update) != nil {
		s.Rejected.Add(1)
		return nil
	}
	_, held := s.Current()
	if held != nil && update.GetVersion() <= held.Version {
		s.Stale.Add(1)
		return nil
	}

	if s.applyUpdate(held, &update, time.Now().Add(-s.updateBound)) {
		ack, _ := proto.Marshal(&protocol.Ack{Version: update.GetVersion()}) // This cannot fail.
		return s.sealer.Seal(ack)
	}
	Signal(s.behind) // An update is missing, so pull now and do not wait for the next checkpoint.
	return nil
}
