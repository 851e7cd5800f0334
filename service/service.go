// Package service gathers the state of all switches and spreads it to the hosts. From what hosts count
// on each path it finds silent faults, and tells them those too. Forwarding never depends on it.
package service

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

type service struct {
	protocol.UnimplementedStateServer
	config                   Config
	topology, topologyDigest []byte
	updates                  net.PacketConn
	outbox                   chan mailing
	counts                   counts
	finder                   *finder
	replica                  *replica // nil for a service that is alone

	// taking is held for the whole of an announcement, which may wait for etcd. It guards versions and digests.
	taking   sync.Mutex
	versions *versions
	digests  protocol.Digests

	mutex  sync.Mutex
	states []*forward.State
	logged uint64
	// published is the states as of version, which is 0 until every switch has been heard from.
	published []*forward.State
	version   uint64
	complete  chan struct{} // closed then
	recent    []*protocol.Update
	sessions  map[uint64]*session
	sessionOf map[string]*session
	directory directory
	counters  Counters
}

// Run serves until ctx ends. It calls ready, with its address, once it listens.
func Run(ctx context.Context, config Config, ready func(net.Addr)) error {
	identity, err := keys.Load(config.Key, keys.Service)
	if err != nil {
		return err
	}
	local, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer local.Close()
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return fmt.Errorf("listen for gRPC: %w", err)
	}
	defer listener.Close()
	s := newService(config, identity)
	s.updates, err = listenForAcks(listener.Addr())
	if err != nil {
		return err
	}
	defer s.updates.Close()
	group, ctx := errgroup.WithContext(ctx)
	if len(config.Etcd.Endpoints) == 0 {
		s.versions, err = openVersions(config.Versions)
	} else if s.config.Etcd.Advertise, err = advertised(config.Etcd.Advertise, listener.Addr()); err == nil {
		s.replica, err = joinReplicas(ctx, s, identity)
	}
	if err != nil {
		return err
	} else if s.replica != nil {
		defer s.replica.Close()
		s.replica.run(ctx, group)
	}
	server := protocol.NewServer(identity, keys.Service)
	protocol.RegisterStateServer(server, s)
	group.Go(func() error { return server.Serve(listener) })
	group.Go(func() error { return metrics.Serve(ctx, local, s.handler(), config.Metrics, s.metrics) })
	group.Go(s.readAcks)
	group.Go(func() error { return s.sendUpdates(ctx) })
	group.Go(func() error { return s.finder.run(ctx) })
	slog.Info("serving", "address", listener.Addr(), "is_replica", s.replica != nil)
	ready(listener.Addr())
	<-ctx.Done()
	server.Stop()
	_ = s.updates.Close() // ends readAcks
	if err := group.Wait(); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

func newService(config Config, identity *keys.Identity) *service {
	s := &service{
		config: config, topology: format.YAML(config.Topology), states: firstStates(config.Topology), outbox: make(chan mailing, keptUpdates),
		complete: make(chan struct{}), sessions: map[uint64]*session{}, sessionOf: map[string]*session{}, directory: newDirectory(),
	}
	digest := sha256.Sum256(s.topology)
	s.topologyDigest, s.finder = digest[:], newFinder(s, identity)
	return s
}

// listenForAcks asks for as much room as the kernel allows, since all hosts answer at once.
func listenForAcks(addr net.Addr) (net.PacketConn, error) {
	tcp, _ := addr.(*net.TCPAddr)
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(tcp.AddrPort()))
	if err != nil {
		return nil, fmt.Errorf("listen for acknowledgements: %w", err)
	}
	_ = conn.SetReadBuffer(64 << 20) // with less, some count as missed
	return conn, nil
}

// advertised returns where other replicas reach one that listens at addr, unless that is given.
func advertised(given string, addr net.Addr) (string, error) {
	tcp, _ := addr.(*net.TCPAddr)
	if given != "" || !tcp.IP.IsUnspecified() {
		return cmp.Or(given, addr.String()), nil
	}
	name, err := os.Hostname()
	return net.JoinHostPort(name, fmt.Sprint(tcp.Port)), err
}

// firstStates has nil for each switch to wait for. An external one may come late or never, and is unpredictable until then.
func firstStates(t *graph.Topology) []*forward.State {
	states := make([]*forward.State, len(t.Switches))
	router := routing.New(t)
	for sw := range states {
		if t.Switches[sw].External {
			states[sw] = router.State(sw)
			states[sw].Unpredictable = "is external, and has not reported its state"
		}
	}
	return states
}
