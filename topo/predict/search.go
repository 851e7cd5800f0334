package predict

import (
	"iter"
	"net/netip"
	"slices"

	"volur/topo/forward"
)

// Paths yields every path that the routes allow between two hosts. Hash settings may leave some
// of them unreachable. There can be very many in a grid or a chain of parallel links.
func (n *Network) Paths(src, dst netip.Addr) (iter.Seq[Path], error) {
	trip, err := n.tripOf(src, dst)
	if err != nil {
		return nil, err
	}
	key := forward.KeyOf(forward.Header{Src: src, Dst: dst})
	return func(yield func(Path) bool) {
		for arrivals := range n.routesVia(trip, nil) {
			if !yield(n.pathOf(trip, arrivals, &key)) {
				return
			}
		}
	}, nil
}

// routesVia yields the routed paths that pass the waypoints in order. It reuses the slice it yields.
func (n *Network) routesVia(trip trip, via waypoints) iter.Seq[[]arrival] {
	return func(yield func([]arrival) bool) {
		if n.portsOf(trip.src.Switch)[trip.src.Port].Down {
			return
		}
		search := routeSearch{network: n, key: forward.KeyOf(forward.Header{Dst: n.addrOf(trip.dst, trip.ipv6)}), yield: yield, deadEnds: map[[2]int]bool{}}
		search.extend([]arrival{trip.start()}, via)
	}
}

type routeSearch struct {
	network *Network
	key     forward.Key
	yield   func([]arrival) bool
	stopped bool
	// deadEnds holds switch and waypoints left, without which a fruitless search takes exponential time.
	deadEnds map[[2]int]bool
}

func (s *routeSearch) extend(path []arrival, via waypoints) (found bool) {
	at, n := path[len(path)-1], s.network
	via = via.after(n.topology, at)
	if s.deadEnds[[2]int{at.sw, len(via)}] {
		return false
	}
	table := n.switches[at.sw]()
	for _, port := range table.Entry(table.Lookup(&s.key)).Ports() {
		peer := n.topology.Switches[at.sw].Ports[port].Peer
		switch {
		case s.stopped:
			return true
		case peer.IsHost && len(via) == 0:
			found, s.stopped = true, !s.yield(path)
		case !peer.IsHost && !slices.ContainsFunc(path, func(a arrival) bool { return a.sw == peer.Index }):
			found = s.extend(append(path, arrival{peer.Index, peer.Port}), via) || found
		}
	}
	s.deadEnds[[2]int{at.sw, len(via)}] = !found
	return found
}

// DisjointPaths yields up to count paths between two hosts that share no link between switches, and are together as short as can be.
// Some may need Stitch.
func (n *Network) DisjointPaths(src, dst netip.Addr, count int) (iter.Seq[Path], error) {
	trip, err := n.tripOf(src, dst)
	if err != nil {
		return nil, err
	}
	key := forward.KeyOf(forward.Header{Src: src, Dst: dst})
	return func(yield func(Path) bool) {
		for _, path := range n.disjoint(trip, count) {
			if !yield(n.pathOf(trip, path, &key)) {
				return
			}
		}
	}, nil
}

func (n *Network) disjoint(trip trip, count int) (paths [][]arrival) {
	if trip.src.Switch == trip.dst.Switch {
		return [][]arrival{{trip.start()}}
	}
	for _, directions := range n.topology.DisjointPaths(trip.src.Switch, trip.dst.Switch, count, n.isDown) {
		path := []arrival{trip.start()}
		for _, d := range directions {
			end := n.topology.Links[d.Link].Ends[1-d.Side]
			path = append(path, arrival{end.Index, end.Port})
		}
		paths = append(paths, path)
	}
	return paths
}
