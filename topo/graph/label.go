package graph

import (
	"math/bits"

	"volur/topo/forward"
)

// An MPLS label names a switch, its waypoint, in as few high bits as the topology needs. The remaining low bits are
// free: a host sets them to pick a path to the waypoint. There are at least four free bits and switches are numbered
// from 1, so a label is never one of the sixteen that MPLS reserves.

// FreeLabelBits returns how many low bits of an MPLS label a host can set to pick a path.
func (t *Topology) FreeLabelBits() int { return forward.LabelBits - bits.Len(uint(len(t.Switches))) }

// Label returns the MPLS label that leads to a switch, with its free bits zero.
func (t *Topology) Label(sw int) uint32 { return uint32(sw+1) << t.FreeLabelBits() }

// Waypoint returns the switch that an MPLS label leads to. That switch pops the label.
func (t *Topology) Waypoint(label uint32) (sw int, exists bool) {
	sw = int(label>>t.FreeLabelBits()) - 1
	return sw, sw >= 0 && sw < len(t.Switches)
}
