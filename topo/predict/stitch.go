package predict

import (
	"fmt"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

// maxLabelsTried bounds the search for the label of one segment. If none is found, a shorter segment is tried.
const maxLabelsTried = 1 << 10

// Stitch returns the MPLS labels that put every packet from src to dst on one path, whatever its ports.
// The path passes the switches of via in order, and is a shortest one from each of them to the next, so it may be
// longer than the routes allow. To stitch a whole Path, pass the result of its Via method.
func (n *Network) Stitch(src, dst netip.Addr, via []string) (forward.Labels, error) {
	pair, err := n.pairOf(src, dst)
	if err != nil {
		return forward.Labels{}, err
	}
	waypoints, err := parseVia(n.topology, via)
	if err != nil {
		return forward.Labels{}, err
	}
	path, err := n.pathThrough(pair, waypoints)
	if err != nil {
		return forward.Labels{}, err
	}
	return n.labelsFor(pair, path)
}

// pathThrough returns a path between two hosts that passes the waypoints in order, and crosses no switch twice.
func (n *Network) pathThrough(pair hostPair, via waypoints) ([]arrival, error) {
	t := n.topology
	path := []arrival{pair.start()}
	via = append(slices.Clone(via), waypoint{sw: pair.dst.Switch})
	for ; len(via) > 0; via = via[1:] {
		from, to := path[len(path)-1].sw, via[0]
		if to.sw == from {
			continue
		}
		segment := n.shortestSegment(path, via)
		if segment == nil {
			return nil, input.Errorf("no path from %s to %s gets from %s to %s "+
				"without a dead link or passing a switch twice: name other switches",
				pair.src.Name, pair.dst.Name,
				t.Switches[from].Name, graph.WithParallel(t.Switches[to.sw].Name, to.parallel))
		}
		path = append(path, segment...)
	}
	return path, nil
}

// shortestSegment returns the fewest hops that lead from the end of a path to the first waypoint, or nil if there are
// none. The hops avoid the switches of the path and the later waypoints.
func (n *Network) shortestSegment(path []arrival, via waypoints) []arrival {
	t := n.topology
	from := path[len(path)-1].sw
	reached := map[int]arrival{} // by switch
	for _, at := range path {
		reached[at.sw] = at
	}

	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		sw := &t.Switches[queue[0]]
		for _, p := range sw.FabricPorts() {
			port := sw.Ports[p]
			at := arrival{port.Peer.Index, port.Peer.Port}
			if _, isReached := reached[at.sw]; isReached || n.isDown(port.Out()) {
				continue
			}
			if via[0].isPassedAt(t, at) {
				return n.traceBack(at, from, reached)
			}
			if !slices.ContainsFunc(via, func(w waypoint) bool { return w.sw == at.sw }) {
				reached[at.sw] = at
				queue = append(queue, at.sw)
			}
		}
	}
	return nil
}

// traceBack returns the hops after the switch from, up to and including last, given how each switch was reached.
func (n *Network) traceBack(last arrival, from int, reached map[int]arrival) (hops []arrival) {
	for at := last; at.sw != from; at = reached[n.previous(at).Index] {
		hops = append(hops, at)
	}
	slices.Reverse(hops)
	return hops
}

// labelsFor returns the labels that keep a packet on a path. Each label covers as long a segment as it can.
// No more labels follow once the routes leave the packet no choice for the rest of the path.
func (n *Network) labelsFor(pair hostPair, path []arrival) (forward.Labels, error) {
	var labels forward.Labels
	dst := n.dstKey(pair)
	for count := 0; !n.isOnlyRoute(path, &dst); count++ {
		if count == len(labels) {
			return forward.Labels{}, fmt.Errorf("%w: it needs over %d labels; try a shorter one", ErrUnreachable, count)
		}
		label, last := n.farthestLabel(path)
		if label == 0 {
			names := n.topology.SwitchNames()
			return forward.Labels{}, fmt.Errorf(
				"%w: no label leads from %s to %s; Linux routers do not switch labels, and the link may be down",
				ErrUnreachable, names[path[0].sw], names[path[1].sw])
		}
		labels[count] = label
		path = path[last:]
	}
	return labels, nil
}

// isOnlyRoute reports whether each switch of a path has the next one as its only next hop towards dst.
func (n *Network) isOnlyRoute(path []arrival, dst *forward.Key) bool {
	for i, at := range path[:len(path)-1] {
		sw := n.switches[at.sw]()
		port := n.previous(path[i+1]).Port
		if sw.isUnpredictable(dst) || !slices.Equal(sw.nextHops(dst).Ports(), []int{port}) {
			return false
		}
	}
	return true
}

// farthestLabel returns the label that leads farthest along a path, and the index of the hop at which it ends.
// The label is 0 if none leads even to the second hop.
func (n *Network) farthestLabel(path []arrival) (label uint32, last int) {
	for last = len(path) - 1; last > 0; last-- {
		if label := n.labelFor(path[:last+1]); label != 0 {
			return label, last
		}
	}
	return 0, 0
}

// labelFor returns a label with which a packet follows exactly the segment, or 0 if it finds none.
func (n *Network) labelFor(segment []arrival) uint32 {
	t := n.topology
	end := segment[len(segment)-1].sw
	waypoint := t.SwitchAddrs(end).V4

	key := forward.LabelKey(waypoint, 0)
	var choices []choice
	for i, at := range segment[:len(segment)-1] {
		sw := n.switches[at.sw]()
		c := choice{table: sw.Table, entry: sw.nextHops(&key), port: n.previous(segment[i+1]).Port}
		if sw.isLinux || sw.isUnpredictable(&key) || !slices.Contains(c.entry.Ports(), c.port) {
			return 0
		}
		choices = append(choices, c)
	}
	if n.switches[end]().isLinux {
		return 0 // It would not pop the label.
	}

	for free := range uint32(min(maxLabelsTried, 1<<t.FreeLabelBits())) {
		label := t.Label(end) | free
		key = forward.LabelKey(waypoint, label)
		if !slices.ContainsFunc(choices, func(c choice) bool { return !c.isMadeBy(&key) }) {
			return label
		}
	}
	return 0
}
