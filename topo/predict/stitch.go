package predict

import (
	"fmt"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

// mostLabelsTried bounds the search for one segment. Where that fails, a shorter segment does.
const mostLabelsTried = 1 << 10

// Stitch returns the MPLS labels that put every packet from src to dst on a path, whatever its ports. The path passes the switches
// of via in order, by a shortest way from each to the next, so it may be longer than routes allow. Path.Via gives those of a whole path.
func (n *Network) Stitch(src, dst netip.Addr, via []string) (forward.Labels, error) {
	trip, err := n.tripOf(src, dst)
	if err != nil {
		return forward.Labels{}, err
	}
	waypoints, err := parseVia(n.topology, via)
	if err != nil {
		return forward.Labels{}, err
	}
	path, err := n.through(trip, waypoints)
	if err != nil {
		return forward.Labels{}, err
	}
	return n.stitch(trip, path)
}

// Via names the path's switches as a Goal and Stitch take them.
func (p Path) Via() []string {
	names := make([]string, len(p))
	for i, hop := range p {
		names[i] = graph.WithParallel(hop.Switch, hop.Link)
	}
	return names
}

func (n *Network) isDown(d graph.Direction) bool {
	ends := &n.topology.Links[d.Link].Ends
	return n.portsOf(ends[0].Index)[ends[0].Port].Down || n.portsOf(ends[1].Index)[ends[1].Port].Down
}

// through completes waypoints to a path that passes no switch twice.
func (n *Network) through(trip trip, via waypoints) ([]arrival, error) {
	t, path := n.topology, []arrival{trip.start()}
	for via = append(slices.Clone(via), waypoint{sw: trip.dst.Switch}); len(via) > 0; via = via[1:] {
		if via[0].sw == path[len(path)-1].sw {
			continue
		}
		segment := n.shortestTo(path, via)
		if segment == nil {
			return nil, input.Errorf("no path from %s to %s gets from %s to %s without a dead link or passing a switch twice: name other switches",
				trip.src.Name, trip.dst.Name, t.Switches[path[len(path)-1].sw].Name, graph.WithParallel(t.Switches[via[0].sw].Name, via[0].parallel))
		}
		path = append(path, segment...)
	}
	return path, nil
}

// shortestTo returns a way from the end of a path to the first waypoint, which passes neither the path nor the later ones.
func (n *Network) shortestTo(path []arrival, via waypoints) (segment []arrival) {
	t := n.topology
	from := path[len(path)-1].sw
	cameBy := map[int]arrival{}
	for _, at := range path {
		cameBy[at.sw] = at
	}
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		for _, p := range t.Switches[queue[0]].FabricPorts() {
			port := t.Switches[queue[0]].Ports[p]
			at := arrival{port.Peer.Index, port.Peer.Port}
			if _, isSeen := cameBy[at.sw]; isSeen || n.isDown(port.Out()) {
				continue
			} else if len(via.after(t, at)) < len(via) {
				for ; at.sw != from; at = cameBy[t.Switches[at.sw].Ports[at.port].Peer.Index] {
					segment = append(segment, at)
				}
				slices.Reverse(segment)
				return segment
			} else if !slices.ContainsFunc(via, func(w waypoint) bool { return w.sw == at.sw }) {
				cameBy[at.sw], queue = at, append(queue, at.sw)
			}
		}
	}
	return nil
}

// egressTo returns the port of the switch before that leads to an arrival.
func (n *Network) egressTo(at arrival) int {
	return n.topology.Switches[at.sw].Ports[at.port].Peer.Port
}

// stitch makes each segment as long as a label can, until the rest of the path has no choice.
func (n *Network) stitch(trip trip, path []arrival) (labels forward.Labels, err error) {
	dst := forward.KeyOf(forward.Header{Dst: n.addrOf(trip.dst, trip.ipv6)})
	isForced := func(rest []arrival) bool {
		for i, at := range rest[:len(rest)-1] {
			if view := n.switches[at.sw](); view.hides(&dst) || !slices.Equal(view.Entry(view.Lookup(&dst)).Ports(), []int{n.egressTo(rest[i+1])}) {
				return false
			}
		}
		return true
	}
	for count := 0; !isForced(path); count++ {
		if count == forward.MostLabels {
			return forward.Labels{}, fmt.Errorf("%w: it needs over %d labels; try a shorter one", ErrUnreachable, count)
		}
		end := len(path)
		for labels[count] == 0 && end > 1 {
			labels[count] = n.labelFor(path[:end])
			end--
		}
		if labels[count] == 0 {
			names := n.topology.SwitchNames()
			return forward.Labels{}, fmt.Errorf("%w: no label leads from %s to %s; Linux routers switch none, and the link may be down", ErrUnreachable, names[path[0].sw], names[path[1].sw])
		}
		path = path[end:]
	}
	return labels, nil
}

// labelFor returns a label that takes exactly a segment, or 0.
func (n *Network) labelFor(segment []arrival) uint32 {
	t, end := n.topology, segment[len(segment)-1].sw
	waypoint := t.SwitchAddrs(end).V4
	key := forward.LabelKey(waypoint, 0)
	var choices []choice
	for i, at := range segment {
		view := n.switches[at.sw]()
		if view.isLinux {
			return 0
		} else if i == len(segment)-1 {
			break
		}
		c := choice{table: view.Table, entry: view.Entry(view.Lookup(&key)), port: n.egressTo(segment[i+1])}
		choices = append(choices, c)
		if view.hides(&key) || !slices.Contains(c.entry.Ports(), c.port) {
			return 0
		}
	}
	for free := range uint32(min(mostLabelsTried, 1<<t.FreeLabelBits())) {
		key = forward.LabelKey(waypoint, t.Label(end)|free)
		if !slices.ContainsFunc(choices, func(c choice) bool { return c.table.Choose(c.entry, &key) != c.port }) {
			return t.Label(end) | free
		}
	}
	return 0
}
