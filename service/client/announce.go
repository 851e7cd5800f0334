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

// A Source returns the present state of each switch, or nil for one that is not its own, and a channel that is closed when that changes.
type Source func() ([]*forward.State, <-chan struct{})

// Announce keeps a service, or one of its replicas, told of the switches' state until ctx ends, however often that restarts.
func Announce(ctx context.Context, addresses []string, identity *keys.Identity, source Source) error {
	return Stay(ctx, addresses, identity, func(ctx context.Context, service protocol.StateClient) error {
		return announceOnce(ctx, service, source, len(addresses) > 1)
	})
}

func announceOnce(ctx context.Context, service protocol.StateClient, source Source, hasOthers bool) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stream, err := service.Announce(ctx)
	if err != nil {
		return err
	}
	silence := time.AfterFunc(protocol.ReplicaPatience, func() {
		if hasOthers {
			cancel(errors.New("it has stopped pinging"))
		}
	})
	defer silence.Stop()
	pings := make(chan *protocol.Ping)
	failed := make(chan error, 1)
	go func() { failed <- passPings(ctx, stream, pings) }()
	var told []*forward.State
	var digests protocol.Digests
	for pinged := false; ; {
		states, changed := source()
		announcement := &protocol.Announcement{Changes: protocol.Changes(told, states), Digests: map[uint32][]byte{}}
		for sw := 0; pinged && sw < len(states); sw++ {
			if states[sw] != nil {
				announcement.Digests[uint32(sw)] = digests.Of(sw, states[sw])
			}
		}
		if stream.Send(announcement) != nil {
			changed = nil // Recv has the reason
		}
		told, pinged = states, false
		select {
		case <-changed:
		case err := <-failed:
			return cmp.Or(context.Cause(ctx), err)
		case ping := <-pings:
			silence.Reset(protocol.ReplicaPatience)
			pinged = !ping.GetResynchronise()
			if !pinged {
				told = nil
			}
		}
	}
}

func passPings(ctx context.Context, stream protocol.State_AnnounceClient, pings chan<- *protocol.Ping) error {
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
