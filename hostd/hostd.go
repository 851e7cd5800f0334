// Package hostd lets hosts know, count and change the paths of their TCP connections.
//
// Whatever must happen for each packet, the programs of package bpf do alone. The daemon reads their
// counts (poll.go, ledger.go, report.go), agrees spare ways with the other end (ways.go, agree.go, peers.go),
// moves, places and stitches connections (move.go, place.go, stitch.go), probes for the service (probe.go), steers round what that
// suspects (suspects.go, detour.go), finds the ports that flowlets take (fan.go) and frees what is no longer used (sweep.go).
package hostd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"volur/bpf"
	"volur/hostd/congestion"
	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
)

type hostd struct {
	protocol.UnimplementedPeerServer
	config   Config
	programs *bpf.Host
	hosts    map[string]*host
	state    *client.Subscriber
	peers    *protocol.Peers
	// changed has the poller look at once, so that little traffic is in doubt.
	changed chan struct{}
	// outlooks is for the fanner.
	outlooks chan outlook
	// agreeing bounds the agreements under way in the background.
	agreeing errgroup.Group
	failures atomic.Uint64

	mutex sync.Mutex // for what follows, and for writing the programs' tables
	ledger
	poller
	sweeper
	placer
	stitcher
	heeder
	detourer
	fannedVersion, fannedVerdict uint64
}

// Run serves until ctx ends, and leaves the programs attached. It calls ready once it holds the switches' state.
func Run(ctx context.Context, config Config, ready func()) error {
	identity, err := keys.Load(config.Key, keys.Host)
	if err != nil {
		return err
	}
	var closers []io.Closer
	defer func() {
		for _, c := range closers {
			_ = c.Close() // some are closed by their users
		}
	}()
	keep := func(c io.Closer, err error) error {
		if err == nil {
			closers = append(closers, c)
		}
		return err
	}
	local, err := localapi.Listen(config.Control)
	if keep(local, err) != nil {
		return err
	}
	forPeers, err := net.Listen("tcp", config.Listen)
	if keep(forPeers, err) != nil {
		return fmt.Errorf("listen for other hosts: %w", err)
	}
	updates, err := net.ListenPacket("udp", ":0")
	if keep(updates, err) != nil {
		return fmt.Errorf("listen for updates: %w", err)
	}
	if config.DCTCP {
		if err := keep(congestion.Provide(congestion.DCTCP)); err != nil {
			return err
		}
	}
	d, err := newHostd(config, identity, forPeers.Addr().String(), updates)
	if err != nil {
		return err
	}
	closers = append(closers, d.programs, d.peers, &d.stitcher)
	return d.serve(ctx, protocol.NewServer(identity, keys.Host), local, forPeers, ready)
}

func newHostd(config Config, identity *keys.Identity, peerAddress string, updates net.PacketConn) (*hostd, error) {
	d := &hostd{config: config, hosts: map[string]*host{}, changed: make(chan struct{}, 1), outlooks: make(chan outlook, 1), peers: protocol.NewPeers(identity, keys.Host)}
	if err := d.loadPlacements(); err != nil {
		return nil, err
	}
	programs, hosts, err := attach(&config)
	if err != nil {
		return nil, err
	}
	subscription := client.Subscription{
		Service: config.Service, Identity: identity, PeerAddress: peerAddress, Updates: updates,
		Counts: d.report, Changed: d.changed,
	}
	for _, h := range hosts {
		d.hosts[h.Name] = h
		subscription.Hosts = append(subscription.Hosts, h.Name)
	}
	d.programs = programs
	d.state = client.NewSubscriber(subscription)
	d.ledger = newLedger(&d.state.History)
	d.destinations = map[bpf.Tuple]*destination{}
	d.peersOf = map[netip.AddrPort]int{}
	d.agreeing.SetLimit(64)
	return d, nil
}

// hasHostd reports whether one has ever served a host, whose programs then outlive it.
func (d *hostd) hasHostd(host string) bool {
	return d.hosts[host] != nil || d.state.PeerAddress(host) != ""
}

func (d *hostd) report() []*protocol.PathCount {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return d.takeReport(time.Now())
}

func (d *hostd) serve(ctx context.Context, server *grpc.Server, local, forPeers net.Listener, ready func()) error {
	protocol.RegisterPeerServer(server, d)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Serve(forPeers) })
	group.Go(func() error { return d.state.Run(ctx) })
	group.Go(func() error { return metrics.Serve(ctx, local, d.handler(), d.config.Metrics, d.metrics) })
	group.Go(func() error {
		defer server.Stop()
		select {
		case <-d.changed:
			if err := d.startBalancing(ctx, group); err != nil {
				return err
			}
			slog.Info("serving", "hosts", len(d.hosts), "peers_at", forPeers.Addr())
			ready()
			d.follow(ctx)
		case <-ctx.Done():
		}
		return d.agreeing.Wait()
	})
	if err := group.Wait(); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}
