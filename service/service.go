// Package service is the daemon that collects the state of all switches and distributes it to the hosts. It also finds
// silent faults from what the hosts count on each path, and tells the hosts the suspects. Forwarding never depends on
// the service.
//
// Switch state comes in through announcements.go, and goes out through updates.go to the hosts that have subscribed
// (sessions.go). The hosts' counts are kept by counts.go and analysed by localiser.go, which has prober.go send probes.
// replica.go lets several services share the work, standby.go lets one take over from another, and operator.go answers
// the volur command.
//
// This package is not part of Volur's public API, and may change in any release.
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
	"time"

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

// callTimeout bounds a call to a hostd or to another replica.
const callTimeout = 2 * time.Second

// A service implements the gRPC service State.
type service struct {
	protocol.UnimplementedStateServer

	config       Config
	topologyYAML []byte
	// topologyDigest is the SHA-256 of topologyYAML.
	topologyDigest []byte
	// socket sends updates and receives their acknowledgements, by UDP.
	socket net.PacketConn
	// outbox holds the updates that wait to be sent.
	outbox    chan outgoingUpdate
	counts    countStore
	localiser *localiser
	// replica is nil for a service that runs alone.
	replica *replica

	// announceMutex guards versions and digests. It is held while a whole announcement is applied, which may mean
	// waiting for etcd.
	announceMutex sync.Mutex
	// versions is nil for a replica, whose versions are numbered in etcd.
	versions *versionCounter
	digests  protocol.Digests

	// mutex guards all the remaining fields.
	mutex sync.Mutex
	// states holds the latest state of each switch, or nil for a switch that has not reported yet.
	states []*forward.State
	// reportedAt holds when each switch last sent a change or a digest.
	reportedAt []time.Time
	// logVersion is the last version in etcd's log that has been applied to states. Only a replica uses it.
	logVersion uint64

	// version is the last version sent to the hosts. It is 0 until every switch has reported.
	version uint64
	// published holds the states as of that version.
	published []*forward.State
	// firstPublished is closed when version is no longer 0.
	firstPublished chan struct{}
	// recentUpdates holds up to maxRecentUpdates updates, the oldest first.
	recentUpdates []*protocol.Update

	sessionsByID map[uint64]*session
	// sessionsByHosts has session.hosts as its key.
	sessionsByHosts map[string]*session
	directory       directory
	counters        Counters
}

// Run serves until ctx ends. Once it listens, it calls ready with its address.
func Run(ctx context.Context, config Config, ready func(net.Addr)) error {
	identity, err := keys.Load(config.Key, keys.Service)
	if err != nil {
		return err
	}
	control, err := localapi.Listen(config.Control)
	if err != nil {
		return err
	}
	defer control.Close()
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return fmt.Errorf("listen for gRPC: %w", err)
	}
	defer listener.Close()

	s := newService(config, identity)
	s.socket, err = listenForAcks(listener.Addr())
	if err != nil {
		return err
	}
	defer s.socket.Close()

	group, ctx := errgroup.WithContext(ctx)
	if len(config.Etcd.Endpoints) == 0 {
		s.versions, err = openVersionCounter(config.Versions, config.share())
	} else {
		s.replica, err = joinReplicas(ctx, s, identity, listener.Addr())
	}
	if err != nil {
		return err
	}
	if s.replica != nil {
		defer s.replica.cluster.Close()
		s.replica.start(ctx, group)
	}

	server := protocol.NewServer(identity, keys.Service)
	protocol.RegisterStateServer(server, s)
	group.Go(func() error { return server.Serve(listener) })
	group.Go(func() error { return metrics.Serve(ctx, control, s.handler(), config.Metrics, s.metrics) })
	group.Go(s.readAcks)
	group.Go(func() error { return s.sendUpdates(ctx) })
	group.Go(func() error { return s.localiser.run(ctx) })
	if s.hasStandbys() {
		group.Go(func() error { return s.watchForSilence(ctx) })
	}
	slog.Info("serving", "address", listener.Addr(), "is_replica", s.replica != nil)
	ready(listener.Addr())

	<-ctx.Done()
	server.Stop()
	_ = s.socket.Close() // This ends readAcks.
	if err := group.Wait(); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

func newService(config Config, identity *keys.Identity) *service {
	topologyYAML := format.YAML(config.Topology)
	digest := sha256.Sum256(topologyYAML)
	s := &service{
		config:          config,
		topologyYAML:    topologyYAML,
		topologyDigest:  digest[:],
		outbox:          make(chan outgoingUpdate, maxRecentUpdates),
		states:          initialStates(config.Topology),
		reportedAt:      make([]time.Time, len(config.Topology.Switches)),
		firstPublished:  make(chan struct{}),
		sessionsByID:    map[uint64]*session{},
		sessionsByHosts: map[string]*session{},
		directory:       newDirectory(),
	}
	s.localiser = newLocaliser(s, identity)
	return s
}

// initialStates returns nil for each switch that the service must wait for. It does not wait for an external switch,
// which may report late or never. Such a switch counts as unpredictable until it reports.
func initialStates(t *graph.Topology) []*forward.State {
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

// listenForAcks opens a UDP socket with the same address and port as the gRPC listener.
func listenForAcks(grpcAddr net.Addr) (net.PacketConn, error) {
	tcp, _ := grpcAddr.(*net.TCPAddr)
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(tcp.AddrPort()))
	if err != nil {
		return nil, fmt.Errorf("listen for acknowledgements: %w", err)
	}
	// All hosts answer at once, so ask for as large a buffer as the kernel allows. If the buffer is too small, some
	// updates merely count as missed.
	_ = conn.SetReadBuffer(64 << 20)
	return conn, nil
}

// advertisedAddress returns the address at which other replicas reach this one. That is the configured address, or else
// the listening address. If the service listens on all addresses, it is the machine's name with the listening port.
func advertisedAddress(configured string, listening net.Addr) (string, error) {
	tcp, _ := listening.(*net.TCPAddr)
	if configured != "" || !tcp.IP.IsUnspecified() {
		return cmp.Or(configured, listening.String()), nil
	}
	name, err := os.Hostname()
	return net.JoinHostPort(name, fmt.Sprint(tcp.Port)), err
}

// sleep waits for a duration, or until ctx ends.
func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}
