// Package client is the switches' and the hosts' side of the state service.
package client

import (
	"context"
	"log/slog"
	"time"

	"volur/internal/service/keys"
	"volur/internal/service/wire"
	"volur/internal/topo/forward"
)

const retryPause = 100 * time.Millisecond

// A Source returns the present state of all switches, and a channel that is closed when that changes.
type Source func() ([]*forward.State, <-chan struct{})

// Announce keeps a service told of the switches' state until ctx ends, however often that restarts.
func Announce(ctx context.Context, address string, identity *keys.Identity, source Source) error {
	conn, err := wire.Dial(address, identity, keys.Service)
	if err != nil {
		return err
	}
	defer conn.Close()
	retry(ctx, "announce", func() error { return announceOnce(ctx, wire.NewStateClient(conn), source) })
	return nil
}

// retry calls attempt until ctx ends, and logs each new way in which it fails.
func retry(ctx context.Context, what string, attempt func() error) {
	for last := ""; ; {
		err := attempt()
		if ctx.Err() != nil {
			return
		}
		if err.Error() != last {
			slog.Warn("lost the service, and will try again", "in", what, "error", err)
			last = err.Error()
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause):
		}
	}
}

func announceOnce(ctx context.Context, service wire.StateClient, source Source) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := service.Announce(ctx)
	if err != nil {
		return err
	}
	pings, failed := make(chan *wire.Ping), make(chan error, 1)
	go func() { failed <- passPings(ctx, stream, pings) }()
	var told []*forward.State
	var digests wire.Digests
	for pinged := false; ; {
		states, changed := source()
		announcement := &wire.Announcement{Changes: wire.Changes(told, states), Digests: map[uint32][]byte{}}
		for sw := 0; pinged && sw < len(states); sw++ {
			announcement.Digests[uint32(sw)] = digests.Of(sw, states[sw])
		}
		if stream.Send(announcement) != nil {
			changed = nil // Recv has the reason
		}
		told, pinged = states, false
		select {
		case <-changed:
		case err := <-failed:
			return err
		case ping := <-pings:
			if pinged = !ping.GetResynchronise(); !pinged {
				told = nil
			}
		}
	}
}

func passPings(ctx context.Context, stream wire.State_AnnounceClient, pings chan<- *wire.Ping) error {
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
