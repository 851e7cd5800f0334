package graph

import "slices"

// Unreachable is the distance to a switch to which no path of live links leads.
const Unreachable = 1<<16 - 1

// Distances returns the number of links from one switch to each switch. It leaves out the links in down.
func (t *Topology) Distances(from int, down map[int]bool) []uint16 {
	distances := slices.Repeat([]uint16{Unreachable}, len(t.Switches))
	distances[from] = 0
	queue := append(make([]int, 0, len(t.Switches)), from)
	for ; len(queue) > 0; queue = queue[1:] {
		sw := &t.Switches[queue[0]]
		for _, p := range sw.fabricPorts {
			port := &sw.Ports[p]
			if peer := port.Peer.Index; distances[peer] == Unreachable && !down[port.Link] {
				distances[peer] = distances[queue[0]] + 1
				queue = append(queue, peer)
			}
		}
	}
	return distances
}

// NearestFirst takes the result of Distances, and returns the indices of all switches in order of distance.
// The switch from which the distances were measured comes first.
func NearestFirst(distances []uint16) []int {
	order := make([]int, len(distances))
	for sw := range order {
		order[sw] = sw
	}
	slices.SortFunc(order, func(a, b int) int { return int(distances[a]) - int(distances[b]) })
	return order
}
