package routing

import (
	"math"

	"volur/topo/forward"
	"volur/topo/graph"
)

// capacitiesTo returns what each switch can send to dst by shortest paths, if it were the only sender.
func (r *Router) capacitiesTo(dst int) []uint64 {
	distances := r.Distances(dst)
	capacities := make([]uint64, len(r.topology.Switches))
	capacities[dst] = math.MaxUint64
	for _, index := range graph.NearestFirst(distances)[1:] {
		sw, rates := &r.topology.Switches[index], map[int]uint64{}
		for _, p := range sw.FabricPorts() {
			if port := &sw.Ports[p]; distances[port.Peer.Index] < distances[index] {
				rates[port.Peer.Index] += r.rateOf(port)
			}
		}
		for next, rate := range rates {
			capacities[index] += min(rate, capacities[next])
		}
	}
	return capacities
}

// rateOf counts all unlimited links alike, and as faster than any other.
func (r *Router) rateOf(port *graph.Port) uint64 {
	const unlimited = 1 << 42
	if r.down[port.Link] {
		return 0
	} else if rate := r.topology.Links[port.Link].Shapes[port.Side].Rate; rate > 0 {
		return uint64(rate)
	}
	return unlimited
}

// weigh gives each member of a switch's group what it can carry to dst. Members that lead to one
// neighbour share what that can carry on, by their rates.
func (r *Router) weigh(group forward.Group, sw, dst int) {
	ports := r.topology.Switches[sw].Ports
	beyond := r.capacities[dst]()
	toNeighbour := map[int]uint64{}
	for i, member := range group {
		for _, port := range member.Ports {
			group[i].Weight += r.rateOf(&ports[port])
		}
		toNeighbour[ports[member.Ports[0]].Peer.Index] += group[i].Weight
	}
	for i, member := range group {
		if next := ports[member.Ports[0]].Peer.Index; beyond[next] < toNeighbour[next] {
			group[i].Weight = max(1, uint64(math.Round(float64(member.Weight)*float64(beyond[next])/float64(toNeighbour[next]))))
		}
	}
}
