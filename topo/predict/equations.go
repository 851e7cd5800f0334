package predict

import (
	"iter"
	"math/bits"

	"volur/topo/forward"
)

// A valueRange is the values that a field may be given.
type valueRange struct {
	name            string
	lowest, highest uint32 // highest is all ones
	preferred       uint32 // where the search begins
}

var (
	// Linux hands out no port above 60999, so those are the least likely to be in use.
	sourcePorts = valueRange{name: "source port", lowest: 1024, highest: 1<<16 - 1, preferred: 0xf000}
	// Linux can be set to keep labels with the top bit for itself (flowlabel_state_ranges).
	flowLabels = valueRange{name: "flow label", lowest: 1, highest: forward.MaxFlowLabel >> 1}
)

// equations is a linear system over GF(2) in the bits of one field, kept in echelon form.
type equations struct {
	// rows[i] has bit i as its lowest, or is zero. The parity of the bits that it picks must be bit i of parities.
	rows          [20]uint32
	pivots        uint32
	parities      uint32
	contradictory bool
}

// require adds what hash&mask == value says about a leg's field. A hash that is not linear says nothing.
func (e *equations) require(hasher *forward.Hasher, l *leg, mask, value uint16) {
	if !hasher.Linear() || mask == 0 {
		return
	}
	toFlip := hasher.Sum(&l.key) ^ value
	for ; mask != 0; mask &= mask - 1 {
		bit := bits.TrailingZeros16(mask)
		e.add(hasher.Influence(l.field, l.key.IPv6, bit)&flowLabels.highest, uint32(toFlip>>bit&1))
	}
}

func (e *equations) add(row, parity uint32) {
	for row != 0 {
		pivot := bits.TrailingZeros32(row)
		if e.rows[pivot] == 0 {
			e.rows[pivot] = row
			e.pivots |= 1 << pivot
			e.parities |= parity << pivot
			return
		}
		row, parity = row^e.rows[pivot], parity^e.parities>>pivot&1
	}
	e.contradictory = e.contradictory || parity != 0
}

// solutions yields every value in the range that satisfies the system, by counting through its free bits.
func (e *equations) solutions(values valueRange) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		free := values.highest &^ e.pivots
		first := values.preferred & free
		for chosen, more := first, !e.contradictory; more; more = chosen != first {
			value := e.complete(chosen)
			if value >= values.lowest && !yield(value) {
				return
			}
			chosen = (chosen - free) & free
		}
	}
}

// complete sets the pivot bits that the free bits of value imply.
func (e *equations) complete(value uint32) uint32 {
	for left := e.pivots; left != 0; {
		pivot := bits.Len32(left) - 1
		left &^= 1 << pivot
		value |= (uint32(bits.OnesCount32(e.rows[pivot]&value)) ^ e.parities>>pivot) & 1 << pivot
	}
	return value
}
