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
	} else if len(snapshot.GetUpdates()) > 0 {
		return s.catchUp(snapshot.GetUpdates())
	}
	states, err := protocol.Apply(s.topology, make([]*forward.State, len(s.topology.Switches)), snapshot.GetSwitches())
	if err != nil || slices.Contains(states, nil) {
		return fmt.Errorf("the snapshot is unsound or lacks a switch: %w", err)
	}
	if s.add(s.topology, &forward.Snapshot{Version: snapshot.GetVersion(), Switches: states}, time.Time{}, time.Now()) {
		Signal(s.config.Changed)
	}
	return nil
}

// catchUp takes in missed updates, of which a datagram may have brought some meanwhile.
func (s *Subscriber) catchUp(updates []*protocol.Update) error {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	defer Signal(s.config.Changed)
	for _, update := range updates {
		if _, held := s.Current(); held == nil || update.GetVersion() > held.Version && !s.advance(held, update, time.Time{}) {
			return fmt.Errorf("the update to version %d does not fit", update.GetVersion())
		}
	}
	return nil
}

// advance reports whether an update follows the version held, and has been added.
func (s *Subscriber) advance(held *forward.Snapshot, update *protocol.Update, earliest time.Time) bool {
	if held == nil || update.GetPrevious() != held.Version {
		return false
	}
	states, err := protocol.Apply(s.topology, held.Switches, update.GetChanges())
	return err == nil && s.add(s.topology, &forward.Snapshot{Version: update.GetVersion(), Switches: states}, earliest, time.Now())
}

func (s *Subscriber) readUpdates() {
	for datagram := make([]byte, 1<<16); ; {
		size, from, err := s.config.Updates.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if ack := s.takeUpdate(datagram[:size]); ack != nil {
			_, _ = s.config.Updates.WriteTo(ack, from) // if it is lost, the update counts as missed
			Signal(s.config.Changed)
		}
	}
}

// takeUpdate returns the acknowledgement, if the update gave a new version.
func (s *Subscriber) takeUpdate(datagram []byte) []byte {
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
	if s.advance(held, &update, time.Now().Add(-s.bound)) {
		ack, _ := proto.Marshal(&protocol.Ack{Version: update.GetVersion()}) // cannot fail
		return s.sealer.Seal(ack)
	}
	Signal(s.behind) // there is a gap, so do not wait for the checkpoint
	return nil
}
