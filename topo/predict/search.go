package predict

import (
	"iter"
	"net/netip"

	"volur/topo/forward"
	"volur/topo/graph"
)

// Paths yields every path that the routes allow between two hosts. With some hash settings, no header takes some of
// them. A grid or a chain of parallel links can have a very large number of paths.
func (n *Network) Paths(src, dst netip.Addr) (iter.Seq[Path], error) {
	pair, err := n.pairOf(src, dst)
	if err != nil {
		return nil, err
	}
	key := forward.KeyOf(forward.Header{Src: src, Dst: dst})
	return func(yield func(Path) bool) {
		for arrivals := range n.routesVia(pair, nil) {
			if !yield(n.pathOf(pair, arrivals, &key)) {
				return
			}
		}
	}, nil
}

// routesVia yields the paths that the routes allow and that pass the waypoints in order.
// It reuses the slice that it yields.
func (n *Network) routesVia(pair hostPair, via waypoints) iter.Seq[[]arrival] {
	return func(yield func([]arrival) bool) {
		if n.isSrcDown(pair) {
			return
		}
		search := routeSearch{
			network:  n,
			dst:      n.dstKey(pair),
			dstHost:  pair.dst,
			yield:    yield,
			deadEnds: map[searchState]bool{},
		}
		search.extend([]arrival{pair.start()}, via)
	}
}

// A routeSearch is a depth-first search along the routes to one destination.
type routeSearch struct {
	network *Network
	dst     forward.Key
	dstHost *graph.Host
	yield   func([]arrival) bool
	// stopped says that yield wants no more paths.
	stopped bool
	// deadEnds holds the states from which no path was found. Without it, a search that fails takes exponential time.
	deadEnds map[searchState]bool
}

type searchState struct {
	sw            int
	waypointsLeft int
}

// extend yields each complete path that begins with path and passes the waypoints, and reports whether there was any.
func (s *routeSearch) extend(path []arrival, via waypoints) (found bool) {
	n := s.network
	at := path[len(path)-1]
	via = via.after(n.topology, at)
	state := searchState{sw: at.sw, waypointsLeft: len(via)}
	if s.deadEnds[state] {
		return false
	}

	nextHops := n.switches[at.sw]().nextHops(&s.dst)
	endsAtExtra := s.dstHost.Port == forward.Local && at.sw == s.dstHost.Switch && nextHops.Pick(0) == forward.Local
	if endsAtExtra && len(via) == 0 {
		s.stopped = !s.yield(path)
		return true
	}
	for _, port := range nextHops.Ports() {
		peer := n.topology.Switches[at.sw].Ports[port].Peer
		switch {
		case s.stopped:
			return true
		case peer.IsHost && len(via) == 0:
			found = true
			s.stopped = !s.yield(path)
		case !peer.IsHost && !crosses(path, peer.Index):
			if s.extend(append(path, arrival{peer.Index, peer.Port}), via) {
				found = true
			}
		}
	}
	s.deadEnds[state] = !found
	return found
}

// DisjointPaths yields up to count paths between two hosts. They share no link between switches, and their total
// length is as small as possible. The routes may not allow some of them, which then need Stitch.
func (n *Network) DisjointPaths(src, dst netip.Addr, count int) (iter.Seq[Path], error) {
	pair, err := n.pairOf(src, dst)
	if err != nil {
		return nil, err
	}
	key := forward.KeyOf(forward.Header{Src: src, Dst: dst})
	return func(yield func(Path) bool) {
		for _, arrivals := range n.disjointPaths(pair, count) {
			if !yield(n.pathOf(pair, arrivals, &key)) {
				return
			}
		}
	}, nil
}

func (n *Network) disjointPaths(pair hostPair, count int) (paths [][]arrival) {
	if pair.src.Switch == pair.dst.Switch {
		return [][]arrival{{pair.start()}}
	}
	for _, directions := range n.topology.DisjointPaths(pair.src.Switch, pair.dst.Switch, count, n.isDown) {
		path := []arrival{pair.start()}
		for _, d := range directions {
			end := n.topology.Links[d.Link].Ends[1-d.Side]
			path = append(path, arrival{end.Index, end.Port})
		}
		paths = append(paths, path)
	}
	return paths
}
