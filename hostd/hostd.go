package hostd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"volur/hostd/congestion"
	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/service/keys"
	"volur/service/protocol"
)

// sockets are the sockets that a hostd listens on.
type sockets struct {
	// operator takes the requests of control.Client.
	operator net.Listener
	// peers takes the gRPC calls of other hostds and of the service.
	peers net.Listener
	// updates takes the service's datagrams with changes of the switch state.
	updates net.PacketConn
}

// Run serves until ctx ends, and leaves the host programs attached. It calls ready once it has the switch state.
func Run(ctx context.Context, config Config, ready func()) error {
	identity, err := keys.Load(config.Key, keys.Host)
	if err != nil {
		return err
	}

	// The sockets are usually closed by their servers. The deferred calls are for a start that fails.
	var s sockets
	s.operator, err = localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer s.operator.Close()

	s.peers, err = net.Listen("tcp", config.Listen)
	if err != nil {
		return fmt.Errorf("listen for other hosts: %w", err)
	}
	defer s.peers.Close()

	s.updates, err = net.ListenPacket("udp", ":0")
	if err != nil {
		return fmt.Errorf("listen for updates: %w", err)
	}
	defer s.updates.Close()

	if config.DCTCP {
		dctcp, err := congestion.Provide(congestion.DCTCP)
		if err != nil {
			return err
		}
		defer dctcp.Close()
	}

	d, err := newHostd(config, identity, s)
	if err != nil {
		return err
	}
	defer d.close()
	return d.serve(ctx, identity, s, ready)
}

// serve runs the daemon's goroutines until ctx ends or one of them fails.
func (d *hostd) serve(ctx context.Context, identity *keys.Identity, s sockets, ready func()) error {
	server := protocol.NewServer(identity, keys.Host)
	protocol.RegisterPeerServer(server, &peerServer{
		agreements:  d.agreementServer,
		prober:      d.prober,
		attachments: d.attachments,
		network:     d.network,
	})

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Serve(s.peers) })
	group.Go(func() error { return d.subscriber.Run(ctx) })
	group.Go(func() error { return metrics.Serve(ctx, s.operator, d.handler(), d.config.Metrics, d.putMetrics) })
	group.Go(func() error {
		d.attachments.Run(ctx)
		return nil
	})
	group.Go(func() error {
		defer server.Stop()
		select {
		case <-d.pollNow: // The first switch state has arrived.
		case <-ctx.Done():
			return nil
		}

		if err := d.startBalancing(ctx, group); err != nil {
			return err
		}
		slog.Info("serving", "hosts", len(d.hosts), "peers_at", s.peers.Addr())
		ready()

		d.pollLoop(ctx)
		d.agreementClient.Wait()
		return nil
	})

	if err := group.Wait(); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}
