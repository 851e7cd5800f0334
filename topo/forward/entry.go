package forward

import (
	"math/bits"
	"slices"
)

// The results of a forwarding decision that are not ports.
const (
	// NoRoute means that no prefix matched, or that all the next hops of the prefix are down.
	NoRoute = -1
	// Local means that the destination is in the switch's own address block and is not one of its hosts.
	Local = -2
)

// MaxPorts is the most ports that a switch can have.
const MaxPorts = lagFlag - 1

const (
	// lagFlag marks a slot that holds an index into Entry.lags instead of a port.
	lagFlag = 1 << 15
	// lagShift makes a LAG choose by the high byte of the hash, so that its choice is independent of its group's.
	lagShift = 8
)

// An Entry is a compiled Group. It maps hash values to the group's live ports.
type Entry struct {
	// fixed is the port, Local or NoRoute, if there is nothing to choose from.
	fixed int
	// members picks a member of the group. It has no slots if there is nothing to choose from.
	members slotTable
	// lags has a table for each member that is a LAG with several live ports.
	lags []slotTable
	// bounds has the highest hash value of each member of a Threshold group. It is nil for other kinds.
	bounds []uint32
}

// A slotTable maps a hash value to the slot whose index is that value modulo the number of slots.
type slotTable struct {
	slots []uint16
	// reciprocal is 2^32 divided by the number of slots, rounded up.
	reciprocal uint32
}

func newSlotTable(slots []uint16) slotTable {
	return slotTable{slots: slots, reciprocal: ^uint32(0)/uint32(len(slots)) + 1}
}

// at returns the slot for a hash value. It takes the remainder without dividing (Lemire, Kaser and Kurz, 2019).
func (t *slotTable) at(hash uint16) uint16 {
	return t.slots[uint64(t.reciprocal*uint32(hash))*uint64(len(t.slots))>>32]
}

// Multipath reports whether the port depends on the hash.
func (e *Entry) Multipath() bool { return e.members.slots != nil }

// Pick returns the port for a hash value, or Local or NoRoute.
func (e *Entry) Pick(hash uint16) int {
	if !e.Multipath() {
		return e.fixed
	}
	slot := e.members.at(hash)
	if slot&lagFlag != 0 {
		slot = e.lags[slot&^lagFlag].at(hash >> lagShift)
	}
	return int(slot)
}

// Ports returns the ports that Pick can return, in ascending order.
func (e *Entry) Ports() []int {
	var ports []int
	if !e.Multipath() && e.fixed >= 0 {
		ports = append(ports, e.fixed)
	}
	for _, table := range append([]slotTable{e.members}, e.lags...) {
		for _, slot := range table.slots {
			if slot&lagFlag == 0 {
				ports = append(ports, int(slot))
			}
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// Requires returns a condition, hash&mask == value, that every hash value which picks port satisfies, and whether
// any hash value picks port at all. A value that satisfies the condition may still pick another port: a remainder
// fixes bits of the hash only as far as the number of slots is divisible by a power of two.
func (e *Entry) Requires(port int) (mask, value uint16, possible bool) {
	if !e.Multipath() {
		return 0, 0, port == e.fixed
	}
	for i := range e.lags {
		if lagMask, lagValue, inLAG := e.lags[i].requires(uint16(port)); inLAG {
			mask, value, possible = e.members.requires(lagFlag | uint16(i))
			return mask | lagMask<<lagShift, value | lagValue<<lagShift, possible
		}
	}
	return e.members.requires(uint16(port))
}

// requires is Entry.Requires for the slots of one table that hold wanted.
func (t *slotTable) requires(wanted uint16) (mask, value uint16, possible bool) {
	// These low bits of a hash value equal those of its slot's index.
	mask = 1<<bits.TrailingZeros(uint(len(t.slots))) - 1
	for i, slot := range t.slots {
		if slot != wanted {
			continue
		}
		if !possible {
			value, possible = uint16(i), true
		}
		mask &^= value ^ uint16(i) // Drop the bits in which two such indices differ.
	}
	return mask, value & mask, possible
}
