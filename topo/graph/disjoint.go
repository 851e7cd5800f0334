package graph

import (
	"math"
	"slices"
)

// DisjointPaths returns up to count paths between two switches that share no link, the shortest first. No other set of as many
// is shorter in all, and if there are fewer, no more exist. It adds one path at a time by Bhandari's method (1999), in which
// going against an earlier path takes that link back. Links for which isDown holds are left out.
func (t *Topology) DisjointPaths(from, to, count int, isDown func(Direction) bool) (paths [][]Direction) {
	used, found := map[Direction]bool{}, 0
	for ; found < count && from != to; found++ {
		cameBy := t.cheapestFrom(from, used, isDown)
		if cameBy[to] == nil {
			break
		}
		for sw := to; sw != from; {
			d := cameBy[sw].Out()
			sw = t.Links[d.Link].Ends[d.Side].Index
			if used[d.Reversed()] {
				delete(used, d.Reversed())
			} else {
				used[d] = true
			}
		}
	}
	for range found {
		var path []Direction
		for sw := from; sw != to; {
			port := t.Switches[sw].Ports[slices.IndexFunc(t.Switches[sw].Ports, func(p Port) bool { return used[p.Out()] })]
			delete(used, port.Out())
			path, sw = append(path, port.Out()), port.Peer.Index
		}
		paths = append(paths, path)
	}
	slices.SortStableFunc(paths, func(a, b []Direction) int { return len(a) - len(b) })
	return paths
}

// cheapestFrom returns the port that leads to each switch, where a link costs 1, or -1 against its use.
func (t *Topology) cheapestFrom(from int, used map[Direction]bool, isDown func(Direction) bool) []*Port {
	cost := slices.Repeat([]int{math.MaxInt}, len(t.Switches))
	cameBy := make([]*Port, len(t.Switches))
	isQueued := make([]bool, len(t.Switches))
	isTouched := make([]bool, len(t.Switches)) // spares most look-ups in used
	for d := range used {
		isTouched[t.Links[d.Link].Ends[0].Index] = true
		isTouched[t.Links[d.Link].Ends[1].Index] = true
	}
	cost[from] = 0
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		isQueued[at] = false
		for _, p := range t.Switches[at].fabricPorts {
			port, next := &t.Switches[at].Ports[p], cost[at]+1
			if isTouched[at] && used[port.Out().Reversed()] {
				next = cost[at] - 1
			}
			if peer := port.Peer.Index; next < cost[peer] && (!isTouched[at] || !used[port.Out()]) && !isDown(port.Out()) {
				cost[peer], cameBy[peer] = next, port
				if !isQueued[peer] {
					queue, isQueued[peer] = append(queue, peer), true
				}
			}
		}
	}
	return cameBy
}
