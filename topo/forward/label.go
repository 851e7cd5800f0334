package forward

import (
	"encoding/binary"
	"net/netip"
)

const (
	// MaxLabels is the most MPLS labels that a packet can carry.
	MaxLabels = 8
	// LabelBits is the width of an MPLS label.
	LabelBits = 20

	protoMPLS Proto = 137
)

// Labels is a stack of MPLS labels, with the top label first. The stack ends at the first zero.
type Labels [MaxLabels]uint32

// List returns the labels before the first zero.
func (l Labels) List() []uint32 {
	for i, label := range l {
		if label == 0 {
			return l[:i]
		}
	}
	return l[:]
}

// LabelKey returns the key that a switch routes and hashes instead of a labelled packet's header. waypoint is the IPv4
// address of the switch that the label names. The path to that switch thus depends only on the label.
func LabelKey(waypoint netip.Addr, label uint32) Key {
	addr := waypoint.As4()
	return Key{
		Addrs: [4]uint64{uint64(binary.BigEndian.Uint32(addr[:]))},
		// The low half of the label has the bits that a host chooses, and takes the place of the source port.
		Ports: label<<16 | label>>16,
		Proto: protoMPLS,
	}
}
