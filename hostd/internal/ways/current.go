package ways

import (
	"cmp"

	"volur/bpf"
)

// Current returns the way that a flow's next packet takes, given the flow's way set. It also returns the ways of the
// set that the flow has abandoned because it stalled on them.
func Current(flow *bpf.Flow, set *bpf.WaySet) (current bpf.Way, abandoned []bpf.Way) {
	switch {
	case set.Count == 0 && flow.RewrittenPort != 0:
		// The flow is balanced, so each direction has the rewritten port of its latest packet.
		portIn := cmp.Or(flow.RewrittenPortIn, flow.BasePort)
		return bpf.Way{Port: uint32(flow.RewrittenPort), PortIn: uint32(portIn)}, nil
	case set.Count == 0:
		return flow.Way, nil
	case set.Serial != flow.WaySetSerial:
		// The host programs will switch to the new set with the next packet.
		return set.Ways[0], nil
	case flow.WayIndex == bpf.PlainWay:
		return bpf.Way{Port: uint32(flow.BasePort)}, set.Ways[:set.Count]
	}

	// flow.Way cannot be trusted here. A flow that is read just as the host programs switch to a new set has the new
	// serial number and the old way.
	index := min(uint32(flow.WayIndex), set.Count-1)
	return set.Ways[index], set.Ways[:index]
}

// Ports returns the client's port of each way.
func Ports(ways []bpf.Way) []uint16 {
	ports := make([]uint16, len(ways))
	for i, way := range ways {
		ports[i] = uint16(way.Port)
	}
	return ports
}
