package routing

import (
	"math"

	"volur/topo/forward"
	"volur/topo/graph"
)

// capacitiesTo returns the rate at which each switch could send to dst by shortest paths, if it were the only sender.
func (r *Router) capacitiesTo(dst int) []uint64 {
	distances := r.Distances(dst)
	capacities := make([]uint64, len(r.topology.Switches))
	capacities[dst] = math.MaxUint64
	for _, index := range graph.NearestFirst(distances)[1:] {
		sw := &r.topology.Switches[index]
		rateTo := map[int]uint64{} // for each next hop, over all parallel links
		for _, p := range sw.FabricPorts() {
			if port := &sw.Ports[p]; distances[port.Peer.Index] < distances[index] {
				rateTo[port.Peer.Index] += r.rateOf(port)
			}
		}
		for next, rate := range rateTo {
			capacities[index] += min(rate, capacities[next])
		}
	}
	return capacities
}

// rateOf returns the rate at which a port sends, or 0 if it is down. All unlimited links get the same very high rate.
func (r *Router) rateOf(port *graph.Port) uint64 {
	const unlimited = 1 << 42
	if r.down[port.Link] {
		return 0
	}
	if rate := r.topology.Links[port.Link].Shapes[port.Side].Rate; rate > 0 {
		return uint64(rate)
	}
	return unlimited
}

// weighByCapacity sets the weight of each member of a switch's group to the rate at which it can carry traffic to dst.
// Members that lead to the same next hop share that switch's capacity in proportion to their own rates.
func (r *Router) weighByCapacity(group forward.Group, sw, dst int) {
	ports := r.topology.Switches[sw].Ports
	rateTo := map[int]uint64{} // for each next hop, over all its members
	for i, member := range group {
		for _, port := range member.Ports {
			group[i].Weight += r.rateOf(&ports[port])
		}
		rateTo[ports[member.Ports[0]].Peer.Index] += group[i].Weight
	}

	capacities := r.capacities[dst]()
	for i, member := range group {
		next := ports[member.Ports[0]].Peer.Index
		if capacities[next] < rateTo[next] {
			share := float64(member.Weight) * float64(capacities[next]) / float64(rateTo[next])
			group[i].Weight = max(1, uint64(math.Round(share)))
		}
	}
}
