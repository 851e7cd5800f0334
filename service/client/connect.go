// Package client connects switches and hosts to the service. Announce sends the service the state of some switches. A
// Subscriber receives the state of all switches, reports counts, and learns the suspects.
//
// This package is not part of Volur's public API, and may change in any release.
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

// silenceTimeout returns how long to wait for an answer from the service. It is short if there are other replicas to go
// to.
func silenceTimeout(addresses []string) time.Duration {
	if len(addresses) > 1 {
		return protocol.ReplicaTimeout
	}
	return callTimeout
}

// A UseFunc uses one connection to the service until that fails, and returns why. Its context ends with the connection.
type UseFunc func(context.Context, protocol.StateClient) error

// KeepConnected connects to the service and calls use, and does so again after each failure until ctx ends. It logs a
// failure unless it repeats the last one.
//
// The addresses are those of the service's replicas, which it tries in turn. It begins with a random one, so that the
// daemons spread over the replicas.
func KeepConnected(ctx context.Context, addresses []string, identity *keys.Identity, use UseFunc) error {
	lastError := ""
	for turn := rand.IntN(len(addresses)); ; turn++ {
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
			return nil //nolint:nilerr // The caller has asked for the end, so this is no failure.
		}
		if err.Error() != lastError {
			slog.Warn("lost the service, and will try again", "address", address, "error", err)
			lastError = err.Error()
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause/2 + rand.N(retryPause)):
		}
	}
}

// connect waits until a connection is ready. Unless keepTrying is set, it gives up at the first failed attempt.
func connect(ctx context.Context, conn *grpc.ClientConn, keepTrying bool) error {
	for state := conn.GetState(); state != connectivity.Ready; state = conn.GetState() {
		if state == connectivity.TransientFailure && !keepTrying {
			return errors.New("it cannot be connected to")
		}
		conn.Connect()
		if !conn.WaitForStateChange(ctx, state) {
			return ctx.Err()
		}
	}
	return nil
}

// whileConnected calls use with a context that is cancelled when the connection breaks.
func whileConnected(ctx context.Context, conn *grpc.ClientConn, use UseFunc) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		conn.WaitForStateChange(ctx, connectivity.Ready)
		cancel(errors.New("the connection has broken"))
	}()
	err := use(ctx, protocol.NewStateClient(conn))
	return cmp.Or(context.Cause(ctx), err)
}

// Signal does a non-blocking send on a channel with a buffer of one. If a signal is already waiting, it does nothing.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
