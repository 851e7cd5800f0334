package balance

import (
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// MostPaths is between any two racks, so that a set of them is one word.
	MostPaths = 64
	// MostSwitches is as many as a hint can name.
	MostSwitches = 1<<12 - 1
	// Astray is the step of a link that no shortest path to a rack takes.
	Astray = 0x80
)

// Numbering numbers the shortest paths of the healthy fabric, from 0 for each switch and rack, in
// the order of the switches' ports. A path's number is the sum of its links' steps (Ball and Larus,
// 1996), so each switch on the way adds to it without knowing the path. A rack is a switch with hosts.
type Numbering struct {
	topology *graph.Topology
	counts   [][]uint8 // by switch and rack
	steps    [][]uint8 // by the index of a direction, and rack
}

// Number numbers the paths of a topology, unless there are too many.
func Number(t *graph.Topology) (*Numbering, error) {
	if len(t.Switches) > MostSwitches {
		return nil, input.Errorf("balancing takes up to %d switches, not %d: use fewer, or ecmp or wcmp", MostSwitches, len(t.Switches))
	}
	n := &Numbering{topology: t, counts: make([][]uint8, len(t.Switches)), steps: make([][]uint8, 2*len(t.Links))}
	for index, sw := range t.Switches {
		n.counts[index] = make([]uint8, len(t.Switches))
		for _, port := range sw.FabricPorts() {
			n.steps[sw.Ports[port].Out().Index()] = slices.Repeat([]uint8{Astray}, len(t.Switches))
		}
	}
	for _, rack := range t.Racks() {
		if err := n.numberTowards(rack); err != nil {
			return nil, err
		}
	}
	return n, nil
}

func (n *Numbering) numberTowards(rack int) error {
	t := n.topology
	distances := t.Distances(rack, nil)
	n.counts[rack][rack] = 1
	for _, index := range graph.NearestFirst(distances)[1:] {
		sw, count := &t.Switches[index], 0
		for _, p := range sw.FabricPorts() {
			if port := &sw.Ports[p]; distances[port.Peer.Index] < distances[index] {
				n.steps[port.Out().Index()][rack] = uint8(min(count, Astray))
				count += int(n.counts[port.Peer.Index][rack])
			}
		}
		// No path from a rack passes a switch that has too many, or the rack has too many as well.
		n.counts[index][rack] = uint8(min(count, MostPaths+1))
		if count > MostPaths && len(sw.HostPorts()) > 0 {
			return input.Errorf("%s has over %d shortest paths to %s, which is the most that balancing takes: use fewer, or ecmp or wcmp", sw.Name, MostPaths, t.Switches[rack].Name)
		}
	}
	return nil
}

// Count is how many paths lead from a switch to a rack.
func (n *Numbering) Count(sw, rack int) int { return int(n.counts[sw][rack]) }

// Steps returns, by rack, what a direction between two switches adds to the number of a path.
func (n *Numbering) Steps(d graph.Direction) []uint8 { return n.steps[d.Index()] }

// Via returns the paths to a rack that begin with a direction, as a bit for each.
func (n *Numbering) Via(d graph.Direction, rack int) uint64 {
	next := n.topology.Links[d.Link].Ends[1-d.Side].Index
	return (1<<n.counts[next][rack] - 1) << n.Steps(d)[rack]
}

// Of returns the number of a whole path between two racks, unless it is a detour.
func (n *Numbering) Of(path predict.Path, rack int) (number int, isNumbered bool) {
	for _, hop := range path[1:] {
		end, _ := n.topology.Owner(hop.IP)
		number += int(n.Steps(n.topology.Switches[end.Index].Ports[end.Port].Out().Reversed())[rack])
	}
	return number, number < MostPaths
}

// Routed returns, by switch, the paths to a rack that the switches' tables now allow.
func (n *Numbering) Routed(tables []*forward.Table, rack int) []uint64 {
	t := n.topology
	key := forward.KeyOf(forward.Header{Dst: t.SwitchAddrs(rack).V4})
	routed := make([]uint64, len(t.Switches))
	routed[rack] = 1
	for _, sw := range graph.NearestFirst(t.Distances(rack, nil))[1:] {
		for _, p := range tables[sw].Entry(tables[sw].Lookup(&key)).Ports() {
			port := &t.Switches[sw].Ports[p]
			routed[sw] |= routed[port.Peer.Index] << n.Steps(port.Out())[rack]
		}
	}
	return routed
}
