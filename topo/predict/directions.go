package predict

import (
	"volur/topo/forward"
	"volur/topo/graph"
)

// DirectionsOf returns the link directions that a packet crosses between two of the topology's hosts, in order.
func DirectionsOf(n *Network, h forward.Header) (directions []graph.Direction, isDelivered bool) {
	pair, err := n.pairOf(h.Src, h.Dst)
	if err != nil || pair.extraSrc.IsValid() || pair.extraDst.IsValid() {
		return nil, false
	}
	var buffer [usualMaxHops]arrival
	arrivals, isDelivered := n.walk(pair, new(forward.KeyOf(h)), buffer[:0])
	if !isDelivered {
		return nil, false
	}

	for _, at := range arrivals {
		directions = append(directions, n.topology.Switches[at.sw].Ports[at.port].Out().Reversed())
	}
	return append(directions, n.topology.Switches[pair.dst.Switch].Ports[pair.dst.Port].Out()), true
}
