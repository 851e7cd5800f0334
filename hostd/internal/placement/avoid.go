package hostd

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	mostDestinations = 8192
	// A destination that has not been used for its life is dropped at the next review.
	destinationLife, destinationReview = 5 * time.Minute, 30 * time.Second
	// A host that has connected to one port on fewPeers is expected to do so on all.
	fewPeers = 3
	// portsTried is how many a detour's are chosen from.
	portsTried = 96
	// detourTime is the most that one poll spends on them.
	detourTime = 20 * time.Millisecond
)

// A detourer keeps new connections off suspects from their first packet. For each address and port
// that a host has lately connected to, it places them on ports that have the least risk.
type detourer struct {
	// destinations is by tuples whose local port is 0.
	destinations map[bpf.Tuple]*destination
	// peersOf counts those for each address of ours and port of theirs.
	peersOf map[netip.AddrPort]int
	stale   []bpf.Tuple
	// All were last found stale for these.
	detouredVersion, detouredVerdict uint64
	detouredAt                       time.Time
}

type destination struct {
	host, peer string
	usedAt     time.Time
	isDetoured bool
}

func (d *hostd) noteDestination(t *graph.Topology, c *connection) {
	if c.role != bpf.RoleClient || d.hosts[c.host] == nil || c.peer == "" || d.config.Policy != "" && d.hasHostd(c.peer) {
		return // its fan keeps a balanced connection off suspects
	}
	key := c.tuple.WithClientPort(bpf.RoleClient, 0)
	if known := d.destinations[key]; known != nil {
		known.usedAt = d.polledAt
		return
	} else if len(d.destinations) == mostDestinations {
		return
	}
	d.addDestination(key, c.host, c.peer)
	local, remote := key.Ends()
	service := netip.AddrPortFrom(local.Addr(), remote.Port())
	d.peersOf[service]++
	if d.peersOf[service] != fewPeers {
		return
	}
	for i, peer := range t.Hosts {
		if key := bpf.NewTuple(local, netip.AddrPortFrom(t.HostAddrs(i).Of(local.Addr().Is6()), remote.Port())); peer.Name != c.host && d.destinations[key] == nil && (d.config.Policy == "" || !d.hasHostd(peer.Name)) {
			d.addDestination(key, c.host, peer.Name)
		}
	}
}

func (d *hostd) addDestination(key bpf.Tuple, host, peer string) {
	if len(d.destinations) < mostDestinations {
		d.destinations[key] = &destination{host: host, peer: peer, usedAt: d.polledAt}
		d.stale = append(d.stale, key)
	}
}

// dropEarlierDetours removes those of an earlier hostd.
func (d *hostd) dropEarlierDetours(t *graph.Topology) {
	var earlier []bpf.Tuple
	_ = d.programs.Placements.Each(func(key bpf.Tuple, _ *bpf.Placement) { earlier = append(earlier, key) }) // as many as could be read
	for _, key := range earlier {
		if local, remote := key.Ends(); !d.isPlaced(t.HostAt(local.Addr()), t.HostAt(remote.Addr()), key.RemotePort) {
			d.programs.Placements.Delete(key)
		}
	}
}

func (d *hostd) isPlaced(src, dst string, port uint16) bool {
	return slices.ContainsFunc(d.placements, placesLike(control.Move{Src: src, Dst: dst, DstPort: port}))
}

func (d *hostd) refreshDetours(network *predict.Network) {
	if d.detouredAt.IsZero() {
		d.dropEarlierDetours(predict.TopologyOf(network))
	}
	if d.detouredVersion != network.Version() || d.detouredVerdict != d.verdict || d.polledAt.Sub(d.detouredAt) > destinationReview {
		d.detouredVersion = network.Version()
		d.detouredVerdict = d.verdict
		d.detouredAt = d.polledAt
		d.stale = slices.Collect(maps.Keys(d.destinations))
	}
	for began := time.Now(); len(d.stale) > 0 && time.Since(began) < detourTime; d.stale = d.stale[1:] {
		d.refreshDetour(network, d.stale[0])
	}
}

func (d *hostd) refreshDetour(network *predict.Network, key bpf.Tuple) {
	to := d.destinations[key]
	if d.isPlaced(to.host, to.peer, key.RemotePort) {
		to.isDetoured = false
		return
	}
	var ports bpf.Placement
	if d.polledAt.Sub(to.usedAt) > destinationLife {
		local, remote := key.Ends()
		delete(d.destinations, key)
		delete(d.peersOf, netip.AddrPortFrom(local.Addr(), remote.Port()))
	} else if len(d.shunned) > 0 {
		c := &connection{connectionID: connectionID{tuple: key}, role: bpf.RoleClient, host: to.host, peer: to.peer}
		ports = (&wayFinder{network: network, connection: c, suspects: d.shunned, random: newRandom()}).safestPorts()
	}
	if ports.Count > 0 {
		to.isDetoured = d.programs.Placements.Put(key, ports) == nil
	} else if to.isDetoured {
		d.programs.Placements.Delete(key)
		to.isDetoured = false
	}
}

// safestPorts returns none if it makes no difference.
func (f *wayFinder) safestPorts() (ports bpf.Placement) {
	least, most := math.Inf(1), 0.0
	ports.IsDetour = 1
	for tried := 0; tried < portsTried; {
		port := drawPort(f.random)
		if !bpf.MayAlias(port, f.connection.tuple.RemotePort) {
			continue
		}
		risk := f.riskOf(bpf.Way{Port: port})
		tried, most = tried+1, max(most, risk)
		if risk < least {
			least, ports.Count = risk, 0
		}
		if risk == least {
			ports.Ports[ports.Count] = uint16(port)
			ports.Count++
		}
	}
	if least == most {
		return bpf.Placement{}
	}
	return ports
}
