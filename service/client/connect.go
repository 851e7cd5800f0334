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
	"slices"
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

// Addresses says where the service is.
type Addresses struct {
	// Service has the address of the service, or of each of its replicas.
	Service []string
	// Standbys are services to fall back on, in order of preference.
	Standbys []string
}

// hasOthers reports whether there is somewhere else to go when a service fails.
func (a Addresses) hasOthers() bool { return len(a.Service)+len(a.Standbys) > 1 }

// silenceTimeout returns how long to wait for an answer from the service.
func (a Addresses) silenceTimeout() time.Duration {
	if a.hasOthers() {
		return protocol.ReplicaTimeout
	}
	return callTimeout
}

// A UseFunc uses one connection to the service until that fails, and returns why. Its context ends with the connection.
type UseFunc func(context.Context, protocol.StateClient) error

// KeepConnected connects to the service and calls use, and does so again after each failure until ctx ends. It logs a
// failure unless it repeats the last one.
//
// It tries replicas in turn, and begins with a random one, so that the daemons spread over them. With standbys, it uses
// the first service that it can reach.
func KeepConnected(ctx context.Context, addresses Addresses, identity *keys.Identity, use UseFunc) error {
	lastError := ""
	for turn := rand.IntN(len(addresses.Service)); ; turn++ {
		address := addresses.Service[turn%len(addresses.Service)]
		var err error
		if len(addresses.Standbys) > 0 {
			address, err = useFirstReachable(ctx, slices.Concat(addresses.Service, addresses.Standbys), identity, use)
		} else {
			err = useOne(ctx, address, identity, !addresses.hasOthers(), use)
		}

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

// useOne connects to one address, as connect does, and calls use until that fails.
func useOne(ctx context.Context, address string, identity *keys.Identity, keepTrying bool, use UseFunc) error {
	conn, err := protocol.Dial(address, identity, keys.Service)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := connect(ctx, conn, keepTrying); err != nil {
		return err
	}
	return whileConnected(ctx, conn, use)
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
