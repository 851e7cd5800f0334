package placement

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	maxDestinations = 8192
	// A destination that has had no new connection for destinationLifetime is forgotten at the next review.
	destinationLifetime = 5 * time.Minute
	// reviewInterval is how often all destinations are looked at, even if nothing has changed.
	reviewInterval = 30 * time.Second
	// A host that has connected to the same port on peersToExpectAll hosts is expected to do so on all hosts.
	peersToExpectAll = 3
	// maxRefreshTime is how long one refresh may work on stale destinations. The rest wait for the next refresh.
	maxRefreshTime = 20 * time.Millisecond
)

// An avoider keeps new connections off suspects. For each address and port that a host has lately connected to, it
// installs a placement with the ports that have the least risk. The Manager's lock guards it.
type avoider struct {
	placements kernel.Map[bpf.Placement]
	balancesTo func(host string) bool
	hasRule    func(src, dst string, dstPort uint16) bool

	// destinations has the same keys as the map of placements.
	destinations map[bpf.Tuple]*destination
	// peerCounts counts the hosts that each local address has connected to on each port.
	peerCounts map[addressAndServerPort]int
	// stale is the queue of destinations whose placement has to be computed again.
	stale []bpf.Tuple

	// These describe the last review, which queued all destinations: its time, the switch state and the suspects.
	reviewedAt            time.Time
	reviewedVersion       uint64
	reviewedAvoidedSerial uint64
}

// A destination is an address and port of peer that host connects to.
type destination struct {
	host   string
	peer   string
	usedAt time.Time
	// isInstalled is true while the map has the avoider's placement for it.
	isInstalled bool
}

type addressAndServerPort struct {
	local      [16]byte
	serverPort uint16
}

func peerCountKey(key bpf.Tuple) addressAndServerPort {
	return addressAndServerPort{local: key.Local, serverPort: key.RemotePort}
}

func newAvoider(
	placements kernel.Map[bpf.Placement],
	balancesTo func(host string) bool,
	hasRule func(src, dst string, dstPort uint16) bool,
) *avoider {
	return &avoider{
		placements:   placements,
		balancesTo:   balancesTo,
		hasRule:      hasRule,
		destinations: map[bpf.Tuple]*destination{},
		peerCounts:   map[addressAndServerPort]int{},
	}
}

// noteConnection records the destination of a connection that a served host has made.
func (a *avoider) noteConnection(t *graph.Topology, endpoint *ways.Endpoint, now time.Time) {
	if a.balancesTo(endpoint.Peer) {
		return // The port table keeps a balanced connection off suspects.
	}

	key := endpoint.Tuple.WithClientPort(bpf.RoleClient, 0)
	if known := a.destinations[key]; known != nil {
		known.usedAt = now
		return
	}
	if len(a.destinations) == maxDestinations {
		return
	}

	a.add(key, destination{host: endpoint.Host, peer: endpoint.Peer, usedAt: now})
	a.peerCounts[peerCountKey(key)]++
	if a.peerCounts[peerCountKey(key)] == peersToExpectAll {
		a.addAllPeers(t, endpoint.Host, key, now)
	}
}

// addAllPeers adds a destination on every other host, with the same local address and server's port as example.
func (a *avoider) addAllPeers(t *graph.Topology, host string, example bpf.Tuple, now time.Time) {
	local, _ := example.Ends()
	for i, peer := range t.Hosts {
		address := t.HostAddrs(i).Of(local.Addr().Is6())
		key := bpf.NewTuple(local, netip.AddrPortFrom(address, example.RemotePort))
		if peer.Name != host && a.destinations[key] == nil && !a.balancesTo(peer.Name) {
			a.add(key, destination{host: host, peer: peer.Name, usedAt: now})
		}
	}
}

// add records a destination and queues it, if there is room.
func (a *avoider) add(key bpf.Tuple, d destination) {
	if len(a.destinations) < maxDestinations {
		a.destinations[key] = &d
		a.stale = append(a.stale, key)
	}
}

// refresh queues all destinations if a review is due, and then works on the queue for up to maxRefreshTime.
func (a *avoider) refresh(network *predict.Network, avoided suspects.Avoided, now time.Time) {
	if a.reviewedAt.IsZero() {
		a.deleteInherited(predict.TopologyOf(network))
	}

	hasChanged := a.reviewedVersion != network.Version() || a.reviewedAvoidedSerial != avoided.Serial
	if hasChanged || now.Sub(a.reviewedAt) > reviewInterval {
		a.reviewedAt = now
		a.reviewedVersion = network.Version()
		a.reviewedAvoidedSerial = avoided.Serial
		a.stale = slices.Collect(maps.Keys(a.destinations))
	}

	start := time.Now()
	for len(a.stale) > 0 && time.Since(start) < maxRefreshTime {
		a.refreshDestination(network, avoided.Suspects, a.stale[0], now)
		a.stale = a.stale[1:]
	}
}

// deleteInherited deletes the placements with which an earlier hostd avoided suspects: those without a rule.
func (a *avoider) deleteInherited(t *graph.Topology) {
	var keys []bpf.Tuple
	// After an error, it goes on with the entries that could be read.
	_ = a.placements.Each(func(key bpf.Tuple, _ *bpf.Placement) { keys = append(keys, key) })

	for _, key := range keys {
		local, remote := key.Ends()
		if !a.hasRule(t.HostAt(local.Addr()), t.HostAt(remote.Addr()), key.RemotePort) {
			a.placements.Delete(key)
		}
	}
}

// refreshDestination installs, replaces or deletes the placement for one destination.
func (a *avoider) refreshDestination(network *predict.Network, avoid suspects.List, key bpf.Tuple, now time.Time) {
	d := a.destinations[key]
	if a.hasRule(d.host, d.peer, key.RemotePort) {
		d.isInstalled = false // The rule's entry has replaced the avoider's.
		return
	}

	var safest bpf.Placement
	if now.Sub(d.usedAt) > destinationLifetime {
		delete(a.destinations, key)
		delete(a.peerCounts, peerCountKey(key))
	} else if len(avoid) > 0 {
		finder := ways.Finder{
			Network:  network,
			Endpoint: &ways.Endpoint{Tuple: key, Role: bpf.RoleClient, Host: d.host, Peer: d.peer},
			Suspects: avoid,
			Random:   ways.NewRandom(),
		}
		safest = finder.SafestPorts()
	}

	if safest.Count > 0 {
		err := install(a.placements, key, safest)
		d.isInstalled = err == nil
	} else if d.isInstalled {
		a.placements.Delete(key)
		d.isInstalled = false
	}
}
