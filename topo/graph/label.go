package graph

import (
	"math/bits"

	"volur/topo/forward"
)

// A label has the number of a switch, its waypoint, in as few high bits as the topology needs. The rest
// are free for a host to pick a path with. There are at least four, so no label is a reserved one.

// FreeLabelBits is how many are free.
func (t *Topology) FreeLabelBits() int { return forward.LabelBits - bits.Len(uint(len(t.Switches))) }

// Label returns the lowest that leads to a switch.
func (t *Topology) Label(sw int) uint32 { return uint32(sw+1) << t.FreeLabelBits() }

// Waypoint returns the switch that a label leads to, which pops it.
func (t *Topology) Waypoint(label uint32) (sw int, exists bool) {
	sw = int(label>>t.FreeLabelBits()) - 1
	return sw, sw >= 0 && sw < len(t.Switches)
}
