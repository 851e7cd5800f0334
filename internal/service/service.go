// Package service gathers the state of all switches and spreads it to the hosts. From what hosts count
// on each path it finds silent faults, and tells them those too. Forwarding never depends on it.
package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"volur/internal/localapi"
	"volur/internal/service/keys"
	"volur/internal/service/localize"
	"volur/internal/service/wire"
	"volur/internal/topo/format"
	"volur/internal/topo/forward"
)

type service struct {
	wire.UnimplementedStateServer
	config   Config
	topology []byte
	updates  net.PacketConn
	counts   counts
	finder   *finder

	mutex    sync.Mutex
	versions *versions
	states   []*forward.State
	// published is the states as of version, which is 0 until every switch has been heard from.
	published []*forward.State
	version   uint64
	complete  chan struct{} // closed then
	digests   wire.Digests
	sessions  map[uint64]*session
	// directory has the Peer address of each host.
	directory       map[string]string
	directorySerial uint64
	counters        Counters
}

// Counters is what a service has done since it started.
type Counters struct {
	Updates           uint64 `json:"updates"`
	Missed            uint64 `json:"missed"`
	Resynchronised    uint64 `json:"resynchronised"`
	RejectedDatagrams uint64 `json:"rejected_datagrams"`
}

// Status is what a service says of itself.
type Status struct {
	Version     uint64 `json:"version"`
	Subscribers int    `json:"subscribers"`
	Counters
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
	s := &service{
		config: config, topology: format.YAML(config.Topology), states: make([]*forward.State, len(config.Topology.Switches)),
		complete: make(chan struct{}), sessions: map[uint64]*session{}, directory: map[string]string{}, directorySerial: randomID(),
	}
	if s.updates, err = net.ListenPacket("udp", listener.Addr().String()); err != nil {
		return fmt.Errorf("listen for acknowledgements: %w", err)
	}
	defer s.updates.Close()
	if s.versions, err = openVersions(config.Versions); err != nil {
		return err
	}
	s.finder = newFinder(s, identity)
	server := wire.NewServer(identity, keys.Service)
	wire.RegisterStateServer(server, s)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return server.Serve(listener) })
	group.Go(func() error { return localapi.Serve(ctx, local, s.handler()) })
	group.Go(s.readAcks)
	group.Go(func() error { return s.finder.run(ctx) })
	slog.Info("serving", "address", listener.Addr(), "first_version", s.versions.last+1)
	ready(listener.Addr())
	<-ctx.Done()
	server.Stop()
	_ = s.updates.Close() // ends readAcks
	if err := group.Wait(); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

func (s *service) status() Status {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return Status{s.version, len(s.sessions), s.counters}
}

func (s *service) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.Answering(func(localapi.Nothing) (Status, error) { return s.status(), nil }))
	mux.Handle("GET /v1/counts", localapi.Answering(func(localapi.Nothing) ([]PathCount, error) { return s.counts.recent(time.Now()), nil }))
	mux.Handle("GET /v1/record", localapi.Answering(func(window time.Duration) ([]localize.Count, error) { return s.counts.record(time.Now(), window), nil }))
	mux.Handle("GET /v1/finding", localapi.Answering(func(localapi.Nothing) (Finding, error) { return s.finder.latest(), nil }))
	return mux
}

// Client is the operator's, for a service on the same machine.
type Client struct {
	*localapi.Client
}

// Status returns the service's version and counters.
func (c Client) Status(ctx context.Context) (Status, error) {
	return localapi.Call[Status](ctx, c.Client, http.MethodGet, "/status", nil)
}

// Counts returns what hosts have reported within CountWindow.
func (c Client) Counts(ctx context.Context) ([]PathCount, error) {
	return localapi.Call[[]PathCount](ctx, c.Client, http.MethodGet, "/counts", nil)
}

// Record returns the counts and probes of a window that ends now, oldest first. Their times count from its start.
func (c Client) Record(ctx context.Context, window time.Duration) ([]localize.Count, error) {
	return localapi.Call[[]localize.Count](ctx, c.Client, http.MethodGet, "/record", window)
}

// Finding returns the service's standing verdict.
func (c Client) Finding(ctx context.Context) (Finding, error) {
	return localapi.Call[Finding](ctx, c.Client, http.MethodGet, "/finding", nil)
}
