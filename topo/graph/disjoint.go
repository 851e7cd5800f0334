package graph

import (
	"math"
	"slices"
)

// DisjointPaths returns up to count paths between two switches that share no link, the shortest first. It returns
// fewer only if no more exist, and no other set of as many paths has fewer links in total. It leaves out the links for
// which isDown is true.
//
// It adds one path at a time by Bhandari's method (1999). A new path may run against an earlier one on a link, and
// then neither of them uses that link.
func (t *Topology) DisjointPaths(from, to, count int, isDown func(Direction) bool) (paths [][]Direction) {
	used := map[Direction]bool{}
	found := 0
	for ; found < count && from != to; found++ {
		reachedBy := t.cheapestFrom(from, used, isDown)
		if reachedBy[to] == nil {
			break
		}
		for sw := to; sw != from; {
			d := reachedBy[sw].Out()
			if used[d.Reversed()] {
				delete(used, d.Reversed())
			} else {
				used[d] = true
			}
			sw = t.Links[d.Link].Ends[d.Side].Index
		}
	}

	for range found {
		paths = append(paths, t.takePath(from, to, used))
	}
	slices.SortStableFunc(paths, func(a, b []Direction) int { return len(a) - len(b) })
	return paths
}

// takePath follows directions in used from one switch to another, and removes them from used.
func (t *Topology) takePath(from, to int, used map[Direction]bool) (path []Direction) {
	for sw := from; sw != to; {
		ports := t.Switches[sw].Ports
		port := ports[slices.IndexFunc(ports, func(p Port) bool { return used[p.Out()] })]
		delete(used, port.Out())
		path = append(path, port.Out())
		sw = port.Peer.Index
	}
	return path
}

// cheapestFrom finds the cheapest paths from a switch by Bellman-Ford. For each switch it returns the port of the
// previous switch on that path, or nil if there is no path. A direction costs 1, or -1 if its reverse is in used.
// A direction that is itself in used cannot be taken.
func (t *Topology) cheapestFrom(from int, used map[Direction]bool, isDown func(Direction) bool) []*Port {
	// Most switches have no link in used, and this saves looking up each of their ports.
	hasUsedLink := make([]bool, len(t.Switches))
	for d := range used {
		hasUsedLink[t.Links[d.Link].Ends[0].Index] = true
		hasUsedLink[t.Links[d.Link].Ends[1].Index] = true
	}

	cost := slices.Repeat([]int{math.MaxInt}, len(t.Switches))
	cost[from] = 0
	reachedBy := make([]*Port, len(t.Switches))
	isQueued := make([]bool, len(t.Switches))
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		sw := queue[0]
		isQueued[sw] = false
		for _, p := range t.Switches[sw].fabricPorts {
			port := &t.Switches[sw].Ports[p]
			peer := port.Peer.Index
			newCost := cost[sw] + 1
			if hasUsedLink[sw] && used[port.Out().Reversed()] {
				newCost = cost[sw] - 1
			}
			if newCost >= cost[peer] || hasUsedLink[sw] && used[port.Out()] || isDown(port.Out()) {
				continue
			}

			cost[peer] = newCost
			reachedBy[peer] = port
			if !isQueued[peer] {
				queue = append(queue, peer)
				isQueued[peer] = true
			}
		}
	}
	return reachedBy
}
