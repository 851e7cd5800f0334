package dataplane

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/balance"
	"volur/internal/topo/forward"
	"volur/internal/topo/graph"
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
	// metrics has, for two racks, those of the paths to the second and then those of the paths from it.
	metrics map[[2]int][]fading
	// tables are the switches' present ones. Only Update touches them.
	tables []*forward.Table
}

// A balancer is one worker's part in balancing.
type balancer struct {
	isOn bool
	meter
	blocks   graph.BlockBits
	blankTag packet.Tag
	// A hint is worked out anew once it is hintLife old. A host gets hints for a lease after it has asked.
	flowletGap, hintLife, lease ticks
	random                      rand.PCG
	queried                     [balance.MostPaths]uint8
}

// A peerRack is what a worker knows, at one ToR, of another.
type peerRack struct {
	// to has the metrics that it has fed back, and from those that its packets brought, by path.
	to, from []fading
	// all and routed are sets of the paths there, and news is of those from it that are yet to be fed back.
	all, routed, news uint64
	turn              int // the path to feed back next
	hint              packet.MAC
	hintUntil         ticks
	index             int
	next              *peerRack // going round
	uplinks           []uplink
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
		numbering: numbering, racks: balance.Racks(t), metrics: map[[2]int][]fading{}, tables: slices.Clone(config.Tables),
		loads: make([]estimator, 2*len(t.Links)), hintsUntil: make([]atomic.Int64, 2*len(t.Links)),
	}
	for _, own := range s.racks {
		for _, other := range s.racks {
			s.metrics[[2]int{own, other}] = make([]fading, 2*numbering.Count(own, other))
		}
	}
	return s, nil
}

func (w *worker) buildBalancer(config Config, s *sharedBalance) {
	const hintsInTau, agesInLease = 32, 100
	settings := config.Balancing.Scaled(config.Scale)
	w.balancer = balancer{
		isOn: true, meter: newMeter(settings), blocks: w.topology.BlockBits(), blankTag: packet.NewTag(settings.MetricBits),
		flowletGap: toTicks(settings.FlowletGap), hintLife: toTicks(settings.Tau) / hintsInTau,
		lease: agesInLease * min(toTicks(settings.MetricAge), never/(4*agesInLease)),
	}
	w.balancer.random.Seed(1, uint64(w.index))
	for index := range w.switches {
		for i := range w.switches[index].ports {
			port := &w.switches[index].ports[i]
			d := port.out.direction
			port.load.shared, port.hintsUntil, port.steps = &s.loads[d.Index()], &s.hintsUntil[d.Index()], s.numbering.Steps(d)
		}
		w.switches[index].period = math.MaxUint32
	}
	for _, rack := range s.racks {
		if w.buildPeers(&w.switches[rack], s); config.Balance == BalanceCONGA {
			w.switches[rack].flowlets = new([flowletSlots]flowlet)
		}
	}
}

func (w *worker) buildPeers(sw *switchView, s *sharedBalance) {
	sw.peerAt = make([]*peerRack, len(w.switches))
	for _, rack := range s.racks {
		if rack == sw.index {
			continue
		}
		metrics, count := s.metrics[[2]int{sw.index, rack}], s.numbering.Count(sw.index, rack)
		peer := &peerRack{index: rack, to: metrics[:count], from: metrics[count:], all: 1<<count - 1}
		for _, p := range w.topology.Switches[sw.index].FabricPorts() {
			if paths := s.numbering.Via(sw.ports[p].out.direction, rack); paths != 0 {
				peer.uplinks = append(peer.uplinks, uplink{&sw.ports[p], paths})
			}
		}
		sw.peerAt[rack], sw.peers = peer, append(sw.peers, peer)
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

// peer returns nil for what is no other rack.
func (sw *switchView) peer(index uint32) *peerRack {
	if uint(index) >= uint(len(sw.peerAt)) {
		return nil
	}
	return sw.peerAt[index]
}
