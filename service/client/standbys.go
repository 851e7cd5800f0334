package client

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"google.golang.org/grpc"

	"volur/service/keys"
	"volur/service/protocol"
)

const (
	// standbyDelay is the head start of the first service, in which it can restart without losing its clients.
	standbyDelay = time.Second
	// standbyStagger is the head start of each standby over the next.
	standbyStagger = 50 * time.Millisecond
)

// A candidate is a connection that is ready, with the place of its service in the order of preference.
type candidate struct {
	rank int
	conn *grpc.ClientConn
}

// useFirstReachable calls use on the first of some services that it can reach, until that fails. Meanwhile it goes on
// dialling the services before that one, and moves to any that answers. So all daemons that reach the same services
// end up on the same one, without an election.
func useFirstReachable(
	ctx context.Context, addresses []string, identity *keys.Identity, use UseFunc,
) (address string, err error) {
	var dialling sync.WaitGroup
	defer dialling.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)

	// Each service gets a context that is derived from that of the service before it, so one call closes the
	// connections to all services after a given one.
	ready := make(chan candidate, len(addresses))
	dropAfter := make([]context.CancelFunc, len(addresses))
	nextCtx := ctx
	for rank := range addresses {
		ownCtx := nextCtx
		nextCtx, dropAfter[rank] = context.WithCancel(ownCtx)
		dialling.Go(func() {
			if err := offer(ownCtx, rank, addresses[rank], identity, ready); err != nil {
				cancel(err)
			}
		})
	}

	current := awaitBetter(ctx, ready, len(addresses))
	for current != nil {
		address = addresses[current.rank]
		dropAfter[current.rank]()
		if current.rank > 0 {
			slog.Warn("using a standby of the service", "address", address)
		}
		current, err = useUntilBetter(ctx, *current, ready, use)
	}
	return address, errors.Join(err, context.Cause(ctx))
}

// offer dials a service after its delay, sends the connection to ready once it is, and closes it when ctx ends.
func offer(ctx context.Context, rank int, address string, identity *keys.Identity, ready chan<- candidate) error {
	if rank > 0 {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(standbyDelay + time.Duration(rank-1)*standbyStagger):
		}
	}
	conn, err := protocol.Dial(address, identity, keys.Service)
	if err != nil {
		return err
	}
	defer conn.Close()
	if connect(ctx, conn, true) == nil {
		ready <- candidate{rank: rank, conn: conn}
		<-ctx.Done()
	}
	return nil
}

// awaitBetter returns the next candidate that comes before a rank, or nil if ctx ends first.
func awaitBetter(ctx context.Context, ready <-chan candidate, rank int) *candidate {
	for {
		select {
		case <-ctx.Done():
			return nil
		case c := <-ready:
			if c.rank < rank {
				return &c
			}
		}
	}
}

// useUntilBetter calls use on a candidate. It returns either a better candidate, or the reason why use has failed.
func useUntilBetter(ctx context.Context, c candidate, ready <-chan candidate, use UseFunc) (*candidate, error) {
	ctx, cancel := context.WithCancel(ctx)
	found := make(chan *candidate)
	go func() {
		better := awaitBetter(ctx, ready, c.rank)
		cancel()
		found <- better
	}()

	err := whileConnected(ctx, c.conn, use)
	cancel()
	if better := <-found; better != nil {
		return better, nil
	}
	return nil, err
}
