package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
)

// A Source returns the present state of each switch, and a channel that is closed when any of them changes. The state
// is nil for a switch that another daemon reports.
type Source func() ([]*forward.State, <-chan struct{})

// Announce keeps the service up to date with the switches' state until ctx ends. It reconnects whenever the service
// restarts.
func Announce(ctx context.Context, addresses Addresses, identity *keys.Identity, source Source) error {
	return KeepConnected(ctx, addresses, identity, func(ctx context.Context, service protocol.StateClient) error {
		return announceOnce(ctx, service, source, addresses.hasOthers())
	})
}

// announceOnce runs one stream of announcements until it fails. If there are other services to go to, it also gives up
// when the service stops pinging.
func announceOnce(ctx context.Context, service protocol.StateClient, source Source, hasOthers bool) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream, err := service.Announce(ctx)
	if err != nil {
		return err
	}

	watchdog := time.AfterFunc(protocol.ReplicaTimeout, func() {
		if hasOthers {
			cancel(errors.New("it has stopped pinging"))
		}
	})
	defer watchdog.Stop()
	pings := make(chan *protocol.Ping)
	failed := make(chan error, 1)
	go func() { failed <- receivePings(ctx, stream, pings) }()

	var announced []*forward.State // While this is nil, the next announcement has the whole state.
	var digests protocol.Digests
	digestsWanted := false
	for {
		states, changed := source()
		announcement := &protocol.Announcement{Changes: protocol.Changes(announced, states)}
		if digestsWanted {
			announcement.Digests = digestsOf(states, &digests)
		}
		if stream.Send(announcement) != nil {
			changed = nil // Send no more. Recv will fail too, and only its error gives the reason.
		}
		announced = states
		digestsWanted = false

		select {
		case <-changed:
		case err := <-failed:
			return cmp.Or(context.Cause(ctx), err)
		case ping := <-pings:
			watchdog.Reset(protocol.ReplicaTimeout)
			if ping.GetResynchronise() {
				announced = nil
			} else {
				digestsWanted = true
			}
		}
	}
}

// digestsOf returns the digest of each state that is not nil, keyed by switch.
func digestsOf(states []*forward.State, cache *protocol.Digests) map[uint32][]byte {
	digests := map[uint32][]byte{}
	for sw, state := range states {
		if state != nil {
			digests[uint32(sw)] = cache.Of(sw, state)
		}
	}
	return digests
}

// receivePings passes the service's pings to a channel until the stream fails.
func receivePings(ctx context.Context, stream protocol.State_AnnounceClient, pings chan<- *protocol.Ping) error {
	for {
		ping, err := stream.Recv()
		if err != nil {
			return err
		}
		select {
		case pings <- ping:
		case <-ctx.Done():
		}
	}
}
