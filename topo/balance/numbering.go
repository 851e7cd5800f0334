package balance

import (
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// MaxPaths is the most shortest paths that may join two racks. A set of paths then fits in a uint64.
	MaxPaths = 64
	// maxSwitches is how many switches the congestion feedback can tell apart.
	maxSwitches = 1<<12 - 1
	// offPathStep is the step of a link direction that is on no shortest path to a rack.
	// It is so large that a path which includes it has no valid number.
	offPathStep = 0x80
)

// A Numbering numbers the shortest paths of the healthy fabric. The paths from each switch to each rack are numbered
// from 0, in the order of the switches' ports. A rack is identified by the index of its switch.
//
// Each link direction has a step for each rack, and a path's number is the sum of its steps (Ball and Larus, 1996).
// So each switch along the path can add its step to a packet's tag without knowing the rest of the path.
type Numbering struct {
	topology *graph.Topology
	// counts[sw][rack] is the number of paths from a switch to a rack.
	counts [][]uint8
	// steps[d.Index()][rack] is the step of the link direction d.
	steps [][]uint8
}

// Number numbers the paths of a topology. It fails if there are too many switches or paths.
func Number(t *graph.Topology) (*Numbering, error) {
	if len(t.Switches) > maxSwitches {
		return nil, input.Errorf("balancing takes up to %d switches, not %d: use fewer, or ecmp or wcmp",
			maxSwitches, len(t.Switches))
	}

	n := &Numbering{
		topology: t,
		counts:   make([][]uint8, len(t.Switches)),
		steps:    make([][]uint8, 2*len(t.Links)),
	}
	for index, sw := range t.Switches {
		n.counts[index] = make([]uint8, len(t.Switches))
		for _, port := range sw.FabricPorts() {
			n.steps[sw.Ports[port].Out().Index()] = slices.Repeat([]uint8{offPathStep}, len(t.Switches))
		}
	}
	for _, rack := range t.Racks() {
		if err := n.numberTowards(rack); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// numberTowards fills in the counts and steps for one destination rack.
func (n *Numbering) numberTowards(rack int) error {
	t := n.topology
	distances := t.Distances(rack, nil)
	n.counts[rack][rack] = 1
	for _, index := range graph.NearestFirst(distances)[1:] {
		sw := &t.Switches[index]
		count := 0
		for _, p := range sw.FabricPorts() {
			if port := &sw.Ports[p]; distances[port.Peer.Index] < distances[index] {
				n.steps[port.Out().Index()][rack] = uint8(min(count, offPathStep))
				count += int(n.counts[port.Peer.Index][rack])
			}
		}

		// Only racks need checking. If a rack's paths pass a switch with too many, the rack has too many as well.
		n.counts[index][rack] = uint8(min(count, MaxPaths+1))
		if count > MaxPaths && len(sw.HostPorts()) > 0 {
			return input.Errorf("%s has over %d shortest paths to %s, which is the most that balancing takes: "+
				"use fewer, or ecmp or wcmp", sw.Name, MaxPaths, t.Switches[rack].Name)
		}
	}
	return nil
}

// Count returns how many paths lead from a switch to a rack.
func (n *Numbering) Count(sw, rack int) int { return int(n.counts[sw][rack]) }

// Steps returns, for each destination rack, what a link direction between two switches adds to a path's number.
func (n *Numbering) Steps(d graph.Direction) []uint8 { return n.steps[d.Index()] }

// Via returns the set of paths to a rack that begin with a link direction. Bit i stands for path number i.
func (n *Numbering) Via(d graph.Direction, rack int) uint64 {
	next := n.topology.Links[d.Link].Ends[1-d.Side].Index
	return (1<<n.counts[next][rack] - 1) << n.Steps(d)[rack]
}

// Of returns the number of a whole path from one rack to the given rack. A detour has no number.
func (n *Numbering) Of(path predict.Path, rack int) (number int, isNumbered bool) {
	for _, hop := range path[1:] {
		ingress, _ := n.topology.Owner(hop.IP)
		incoming := n.topology.Switches[ingress.Index].Ports[ingress.Port].Out().Reversed()
		number += int(n.Steps(incoming)[rack])
	}
	return number, number < MaxPaths
}

// Routed returns, for each switch, the set of its paths to a rack that the tables allow. Bit i stands for path number
// i. The tables are indexed by switch.
func (n *Numbering) Routed(tables []*forward.Table, rack int) []uint64 {
	t := n.topology
	key := forward.KeyOf(forward.Header{Dst: t.SwitchAddrs(rack).V4})
	routed := make([]uint64, len(t.Switches))
	routed[rack] = 1
	for _, sw := range graph.NearestFirst(t.Distances(rack, nil))[1:] {
		nextHops := tables[sw].Entry(tables[sw].Lookup(&key))
		for _, p := range nextHops.Ports() {
			port := &t.Switches[sw].Ports[p]
			routed[sw] |= routed[port.Peer.Index] << n.Steps(port.Out())[rack]
		}
	}
	return routed
}
