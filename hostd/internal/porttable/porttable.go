// Package porttable fills the port tables from which flowlets pick their paths.
//
// A port table is for one host and one destination address and port. It has a rewritten port for each path, and says
// which of the paths are usable. The host programs add an empty table when they first need one, and request it.
package porttable

import (
	"context"
	"net/netip"
	"time"

	"volur/bpf"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/suspects"
	"volur/topo/balance"
	"volur/topo/predict"
)

const (
	// reviewInterval is how often unused tables are deleted, and tables without a usable path are built again.
	reviewInterval = 5 * time.Second
	// tableLifetime is how long a table is kept after its last use.
	tableLifetime = 5 * time.Minute
	// A host that has used the same server's port with peersToExpectAll hosts is expected to do so with all hosts.
	peersToExpectAll = 3
	// maxHostsToPrebuild is the size of the largest topology for which tables are built on that expectation. In a
	// larger one, the tables of all pairs of hosts would crowd out the tables that are needed.
	maxHostsToPrebuild = 128
)

// Config is what a Builder depends on.
type Config struct {
	// Map is the BPF map of port tables. Its keys have 0 for the client's port. Nothing else in hostd writes it.
	Map kernel.Map[bpf.PortTable]
	// Numbering numbers the paths between two racks, as the switches do.
	Numbering *balance.Numbering
	// HasHostd reports whether a host runs the host programs, which it needs to undo rewritten ports.
	HasHostd func(host string) bool
}

// A Builder builds port tables on request, and again whenever the switch state or the suspects change.
//
// It runs on a goroutine of its own, so that no poll holds up a new connection. It needs no lock: each field belongs
// to one goroutine, and the poll loop reaches Run through a channel.
type Builder struct {
	config  Config
	updates chan inputs

	// These belong to the poll loop. They describe the last inputs that Notify sent.
	sentVersion       uint64
	sentAvoidedSerial uint64

	// The remaining fields belong to Run.
	inputs inputs
	// stale is the queue of tables to build while no request is waiting.
	stale []bpf.Tuple
	// peerCounts counts the requests for each local address and server's port. A host's requests as a client and as a
	// server are counted apart.
	peerCounts map[bpf.Tuple]int
}

// inputs are the changing things that port tables are computed from.
type inputs struct {
	network  *predict.Network
	suspects suspects.List
}

// NewBuilder returns a Builder that starts from the given switch state, with no suspects.
func NewBuilder(config Config, network *predict.Network) *Builder {
	return &Builder{
		config:     config,
		updates:    make(chan inputs, 1),
		inputs:     inputs{network: network},
		peerCounts: map[bpf.Tuple]int{},
	}
}

// Notify tells Run of the switch state and the suspects, if either has changed. It never blocks.
// Only the poll loop calls it, every round.
func (b *Builder) Notify(network *predict.Network, avoided suspects.Avoided) {
	if b.sentVersion == network.Version() && b.sentAvoidedSerial == avoided.Serial {
		return
	}
	select {
	case b.updates <- inputs{network: network, suspects: avoided.Suspects}:
		b.sentVersion = network.Version()
		b.sentAvoidedSerial = avoided.Serial
	default: // Run has yet to take the last update, so the next round tries again.
	}
}

// Run builds tables until ctx ends. requests has the key of each empty table that the host programs add.
func (b *Builder) Run(ctx context.Context, requests <-chan bpf.Tuple) {
	reviews := time.NewTicker(reviewInterval)
	defer reviews.Stop()
	alwaysReady := make(chan struct{})
	close(alwaysReady)

	for {
		// A nil channel is never ready, so the queue is worked on only while no request is waiting.
		var workOnQueue chan struct{}
		if len(b.stale) > 0 && len(requests) == 0 {
			workOnQueue = alwaysReady
		}

		select {
		case <-ctx.Done():
			return
		case key := <-requests:
			b.build(key)
			b.queueExpected(key)
		case b.inputs = <-b.updates:
			b.review(true)
		case <-reviews.C:
			b.review(false)
		case <-workOnQueue:
			b.build(b.stale[0])
			b.stale = b.stale[1:]
		}
	}
}

// build computes one table and writes it to the map.
func (b *Builder) build(key bpf.Tuple) {
	table := b.compute(key)
	table.IsFilled = 1
	table.LastUsed = kernel.Monotonic()
	if old, found := b.config.Map.Get(key); found && old.IsFilled != 0 {
		table.LastUsed = old.LastUsed // Building a table again does not count as using it.
	}
	_ = b.config.Map.Put(key, table) // If the map is full, the host programs count that.
}

// review deletes the unused tables. It queues all the others if the inputs have changed, and else, if the queue is
// empty, those without a usable path. It goes by the map alone, so it also takes over the tables of an earlier hostd.
func (b *Builder) review(inputsChanged bool) {
	now := kernel.Now()
	retriesEmptyTables := len(b.stale) == 0

	// A table that is queued already keeps its place. Otherwise constant change would starve the end of the queue.
	isQueued := make(map[bpf.Tuple]bool, len(b.stale))
	for _, key := range b.stale {
		isQueued[key] = true
	}

	var unused []bpf.Tuple
	// Entries that an error hides are seen by the next review.
	_ = b.config.Map.Each(func(key bpf.Tuple, table *bpf.PortTable) {
		switch {
		case table.IsFilled != 0 && now.Since(table.LastUsed) > tableLifetime:
			unused = append(unused, key)
		case inputsChanged && !isQueued[key], retriesEmptyTables && table.Usable == 0:
			b.stale = append(b.stale, key)
		}
	})

	for _, key := range unused {
		b.config.Map.Delete(key)
		delete(b.peerCounts, withoutPeer(key))
	}
}

// queueExpected counts a request. Once a host has used the same port with a few peers, it queues the tables for all.
func (b *Builder) queueExpected(requested bpf.Tuple) {
	t := predict.TopologyOf(b.inputs.network)
	b.peerCounts[withoutPeer(requested)]++
	if b.peerCounts[withoutPeer(requested)] != peersToExpectAll || len(t.Hosts) > maxHostsToPrebuild {
		return
	}

	local, remote := requested.Ends()
	for host := range t.Hosts {
		address := t.HostAddrs(host).Of(local.Addr().Is6())
		b.stale = append(b.stale, bpf.NewTuple(local, netip.AddrPortFrom(address, remote.Port())))
	}
}

// withoutPeer clears the remote address of a table's key, which gives its key in peerCounts.
func withoutPeer(key bpf.Tuple) bpf.Tuple {
	key.Remote = [16]byte{}
	return key
}
