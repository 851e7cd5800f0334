package forward

import (
	"math/bits"
	"slices"
)

// What Egress returns in place of a port.
const (
	// NoRoute means that no prefix matched, or that all its next hops are down.
	NoRoute = -1
	// Local means that the destination is in the switch's own block and is none of its hosts.
	Local = -2
)

// MaxPorts is the most ports that a switch can have.
const MaxPorts = lagFlag - 1

const (
	// lagFlag marks a slot that holds an index into lags in place of a port.
	lagFlag = 1 << 15
	// lagShift has a LAG choose by the high byte of the hash, so that it is not in lockstep with its group.
	lagShift = 8
	// buckets is about how many slots a resilient group has, and the most that a weighted one has.
	buckets = 256
)

// An Entry maps hash values to the live ports of a group.
type Entry struct {
	only    int // the outcome if there is no choice
	members wheel
	lags    []wheel
	// bounds has the highest hash value of each member of a Threshold group.
	bounds []uint32
}

// A wheel holds the outcome for a value at the value modulo its length.
type wheel struct {
	slots      []uint16
	reciprocal uint32
}

func newWheel(slots []uint16) wheel { return wheel{slots, ^uint32(0)/uint32(len(slots)) + 1} }

// at takes the remainder without dividing (Lemire, Kaser and Kurz, 2019).
func (w *wheel) at(value uint16) uint16 {
	return w.slots[uint64(w.reciprocal*uint32(value))*uint64(len(w.slots))>>32]
}

// Multipath reports whether the hash has a say.
func (e *Entry) Multipath() bool { return e.members.slots != nil }

// Pick returns the port for a hash value, Local or NoRoute.
func (e *Entry) Pick(hash uint16) int {
	if !e.Multipath() {
		return e.only
	}
	slot := e.members.at(hash)
	if slot&lagFlag != 0 {
		slot = e.lags[slot&^lagFlag].at(hash >> lagShift)
	}
	return int(slot)
}

// Ports returns the ports that Pick can return, in order.
func (e *Entry) Ports() []int {
	var ports []int
	if !e.Multipath() && e.only >= 0 {
		ports = append(ports, e.only)
	}
	for _, w := range append([]wheel{e.members}, e.lags...) {
		for _, slot := range w.slots {
			if slot&lagFlag == 0 {
				ports = append(ports, int(slot))
			}
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// Requires returns the bits that are alike in all hash values that pick port: hash&mask == value.
// They need not be enough, as a remainder is linear only in its power-of-two factor.
func (e *Entry) Requires(port int) (mask, value uint16, possible bool) {
	if !e.Multipath() {
		return 0, 0, port == e.only
	}
	for i := range e.lags {
		if lagMask, lagValue, inLAG := e.lags[i].requires(uint16(port)); inLAG {
			mask, value, possible = e.members.requires(lagFlag | uint16(i))
			return mask | lagMask<<lagShift, value | lagValue<<lagShift, possible
		}
	}
	return e.members.requires(uint16(port))
}

func (w *wheel) requires(outcome uint16) (mask, value uint16, possible bool) {
	mask = 1<<bits.TrailingZeros(uint(len(w.slots))) - 1
	for i, slot := range w.slots {
		if slot != outcome {
			continue
		}
		if !possible {
			value, possible = uint16(i), true
		}
		mask &^= value ^ uint16(i)
	}
	return mask, value & mask, possible
}
