package forward

import (
	"encoding/binary"
	"net/netip"
)

const (
	// MostLabels is how deep a stack can be.
	MostLabels = 8
	// LabelBits is the width of an MPLS label.
	LabelBits = 20

	protoMPLS Proto = 137
)

// Labels is a stack of MPLS labels, from the top to the first zero.
type Labels [MostLabels]uint32

// List returns those that there are.
func (l Labels) List() []uint32 {
	for i, label := range l {
		if label == 0 {
			return l[:i]
		}
	}
	return l[:]
}

// LabelKey is what a switch routes and hashes in place of a labelled packet's header. So the way
// to a waypoint depends on the label alone.
func LabelKey(waypoint netip.Addr, label uint32) Key {
	addr := waypoint.As4()
	// The low half, which has the free bits, stands where the source port would.
	return Key{Addrs: [4]uint64{uint64(binary.BigEndian.Uint32(addr[:]))}, Ports: label<<16 | label>>16, Proto: protoMPLS}
}
