package graph

import (
	"slices"
)

// Unreachable is the distance to a switch that no live link leads to.
const Unreachable = 1<<16 - 1

// NearestFirst orders all switches by their distances from one, which thus comes first.
func NearestFirst(distances []uint16) []int {
	order := make([]int, len(distances))
	for sw := range order {
		order[sw] = sw
	}
	slices.SortFunc(order, func(a, b int) int { return int(distances[a]) - int(distances[b]) })
	return order
}

// Distances returns the number of links from a switch to each switch, without those marked down.
func (t *Topology) Distances(from int, down map[int]bool) []uint16 {
	distance := slices.Repeat([]uint16{Unreachable}, len(t.Switches))
	distance[from] = 0
	queue := append(make([]int, 0, len(t.Switches)), from)
	for ; len(queue) > 0; queue = queue[1:] {
		sw := &t.Switches[queue[0]]
		for _, p := range sw.fabricPorts {
			if port := &sw.Ports[p]; distance[port.Peer.Index] == Unreachable && !down[port.Link] {
				distance[port.Peer.Index] = distance[queue[0]] + 1
				queue = append(queue, port.Peer.Index)
			}
		}
	}
	return distance
}
