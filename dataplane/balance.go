package dataplane

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"volur/dataplane/packet"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Balance is what switches do about congestion.
type Balance string

// The choices. The zero value is BalanceOff.
const (
	BalanceOff Balance = "off"
	// BalanceTags has them measure each path and tell the hosts. It changes no packet's way.
	BalanceTags Balance = "tags"
	// BalanceCONGA has them measure each path, and has the ToRs choose an uplink for each flowlet.
	BalanceCONGA Balance = "conga"
)

// Balances lists them.
var Balances = []Balance{BalanceOff, BalanceTags, BalanceCONGA}

// sharedBalance is what all workers see of congestion.
type sharedBalance struct {
	numbering *balance.Numbering
	racks     []int
	// loads and hintsUntil are by the index of a direction.
	loads      []estimator
	hintsUntil []atomic.Int64
	// metrics is by two racks, and then by path.
	metrics map[[2]int][]pathMetrics
	// tables are the switches' present ones. Only Update touches them.
	tables []*forward.Table
}

// pathMetrics is what a ToR knows of the two paths that have one number: the metric that was fed back
// for that to another rack, and the one that packets from there have brought.
type pathMetrics struct{ to, from fading }

// A balancer is one worker's part in balancing.
type balancer struct {
	isOn bool
	meter
	blocks     graph.Blocks
	metricBits uint8
	// A host gets hints for a lease after it has asked.
	flowletGap, lease ticks
	random            rand.PCG
	spin              int // turns the order in which equal paths rank
	queried           [balance.MostPaths]uint8
}

// A peerRack is what a worker knows, at one ToR, of another.
type peerRack struct {
	metrics []pathMetrics // none if it is no other rack
	// routed is a set of the paths there, and news of those from it that are yet to be fed back.
	routed, news uint64
	turn         int // the path to feed back next
	hint         packet.MAC
	hintUntil    ticks
	index        int
	next         *peerRack // going round
	uplinks      []uplink
}

// An uplink is a port of a ToR, and the paths to some rack that begin with it.
type uplink struct {
	port  *portView
	paths uint64
}

// newSharedBalance returns nil if switches do nothing about congestion.
func newSharedBalance(config Config) (*sharedBalance, error) {
	if config.Balance != BalanceTags && config.Balance != BalanceCONGA {
		return nil, nil
	}
	t := config.Topology
	numbering, err := balance.Number(t)
	if err != nil {
		return nil, err
	}
	s := &sharedBalance{
		numbering: numbering, racks: t.Racks(), metrics: map[[2]int][]pathMetrics{}, tables: slices.Clone(config.Tables),
		loads: make([]estimator, 2*len(t.Links)), hintsUntil: make([]atomic.Int64, 2*len(t.Links)),
	}
	for _, own := range s.racks {
		for _, other := range s.racks {
			s.metrics[[2]int{own, other}] = make([]pathMetrics, numbering.Count(own, other))
		}
	}
	return s, nil
}

func (w *worker) buildBalancer(config Config, s *sharedBalance) {
	const agesInLease = 100
	settings := balance.Scaled(config.Balancing, config.Scale)
	w.balancer = balancer{
		isOn: true, meter: newMeter(settings), blocks: w.topology.Blocks(), metricBits: uint8(settings.MetricBits),
		flowletGap: toTicks(settings.FlowletGap),
		lease:      agesInLease * min(toTicks(settings.MetricAge), never/(4*agesInLease)),
	}
	w.balancer.random.Seed(1, uint64(w.index))
	for index := range w.switches {
		for i := range w.switches[index].ports {
			port := &w.switches[index].ports[i]
			d := port.out.direction
			port.load.shared = &s.loads[d.Index()]
			port.hintsUntil = &s.hintsUntil[d.Index()]
			port.steps = s.numbering.Steps(d)
			switch in := &w.lanes[d.Reversed().Index()]; {
			case port.host != noHost:
				in.rewrite = (*worker).beginTags
			case w.switches[index].hostPorts == nil:
				in.rewrite = (*worker).extendTags
			default:
				in.rewrite = (*worker).endTags
			}
		}
	}
	for _, rack := range s.racks {
		w.buildPeers(&w.switches[rack], s)
		if config.Balance == BalanceCONGA {
			w.switches[rack].flowlets = new([flowletSlots]flowlet)
		}
	}
}

func (w *worker) buildPeers(sw *switchView, s *sharedBalance) {
	sw.peerAt = make([]peerRack, len(w.switches))
	for _, rack := range s.racks {
		if rack == sw.index {
			continue
		}
		peer := &sw.peerAt[rack]
		peer.index, peer.metrics = rack, s.metrics[[2]int{sw.index, rack}]
		for _, p := range w.topology.Switches[sw.index].FabricPorts() {
			if paths := s.numbering.Via(sw.ports[p].out.direction, rack); paths != 0 {
				peer.uplinks = append(peer.uplinks, uplink{&sw.ports[p], paths})
			}
		}
		sw.peers = append(sw.peers, peer)
	}
	for i, peer := range sw.peers {
		peer.next = sw.peers[(i+1)%len(sw.peers)]
	}
	for i := 0; i < len(sw.hostPorts) && sw.peers != nil; i++ {
		sw.hostPorts[i].nextHinted = sw.peers[0]
	}
}

// follow takes in new tables, and returns what tells a worker's ToRs which paths they leave.
func (s *sharedBalance) follow(tables map[int]*forward.Table) func(*worker) {
	if s == nil {
		return func(*worker) {}
	}
	for sw, table := range tables {
		s.tables[sw] = table
	}
	routed := make([][]uint64, len(s.tables))
	for _, rack := range s.racks {
		routed[rack] = s.numbering.Routed(s.tables, rack)
	}
	return func(w *worker) {
		for _, rack := range s.racks {
			for _, peer := range w.switches[rack].peers {
				peer.routed, peer.hintUntil = routed[peer.index][rack], 0
			}
		}
	}
}

// peer returns nil for what is no switch. One that is no other rack has no paths.
func (sw *switchView) peer(index uint) *peerRack {
	if index >= uint(len(sw.peerAt)) {
		return nil
	}
	return &sw.peerAt[index]
}
