// Package client is the switches' and the hosts' side of the state service.
package client

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"

	"volur/service/keys"
	"volur/service/protocol"
)

const (
	retryPause  = 100 * time.Millisecond
	callTimeout = 30 * time.Second
)

// patience is how long a service may be silent before another is tried.
func patience(addresses []string) time.Duration {
	if len(addresses) > 1 {
		return protocol.ReplicaPatience
	}
	return callTimeout
}

// Stay calls use with one replica after another until ctx ends, and logs each new way in which that fails.
// It begins at random, which spreads the daemons over the replicas. The context of use ends with the connection.
func Stay(ctx context.Context, addresses []string, identity *keys.Identity, use func(context.Context, protocol.StateClient) error) error {
	for turn, last := rand.IntN(len(addresses)), ""; ; turn++ {
		address := addresses[turn%len(addresses)]
		conn, err := protocol.Dial(address, identity, keys.Service)
		if err != nil {
			return err
		}
		err = connect(ctx, conn, len(addresses) == 1)
		if err == nil {
			err = whileConnected(ctx, conn, use)
		}
		_ = conn.Close()
		if ctx.Err() != nil {
			return nil //nolint:nilerr // it was told to end
		}
		if err.Error() != last {
			slog.Warn("lost the service, and will try again", "address", address, "error", err)
			last = err.Error()
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause/2 + rand.N(retryPause)):
		}
	}
}

func connect(ctx context.Context, conn *grpc.ClientConn, persist bool) error {
	for state := conn.GetState(); state != connectivity.Ready; state = conn.GetState() {
		if state == connectivity.TransientFailure && !persist {
			return errors.New("it cannot be connected to")
		}
		conn.Connect()
		if !conn.WaitForStateChange(ctx, state) {
			return ctx.Err()
		}
	}
	return nil
}

func whileConnected(ctx context.Context, conn *grpc.ClientConn, use func(context.Context, protocol.StateClient) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		conn.WaitForStateChange(ctx, connectivity.Ready)
		cancel(errors.New("the connection has broken"))
	}()
	err := use(ctx, protocol.NewStateClient(conn))
	return cmp.Or(context.Cause(ctx), err)
}
