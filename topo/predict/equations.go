package predict

import (
	"iter"
	"math/bits"

	"volur/topo/forward"
)

// A valueRange is the values that Steer may give to a header field.
type valueRange struct {
	name   string
	lowest uint32
	// highest has all its bits set, so it is also a mask.
	highest uint32
	// preferred is where the search begins.
	preferred uint32
}

var (
	// By default Linux hands out no port above 60999, so those are the least likely to be in use.
	sourcePorts = valueRange{name: "source port", lowest: 1024, highest: 1<<16 - 1, preferred: 0xf000}
	// Linux can be set to keep the flow labels with the top bit set for itself (flowlabel_state_ranges).
	flowLabels = valueRange{name: "flow label", lowest: 1, highest: forward.MaxFlowLabel >> 1}
)

// equations is a system of linear equations over GF(2), kept in echelon form. Its unknowns are the bits of a port or a
// flow label. An equation is a row, which selects some of those bits, and the parity that the selected bits must have.
type equations struct {
	// rows[i] is the row whose lowest bit, its pivot, is bit i. It is zero if there is no such row.
	rows [20]uint32
	// pivots has bit i set if rows[i] is not zero.
	pivots uint32
	// parities has the parity for rows[i] in bit i.
	parities uint32
	// contradictory says that the system has no solution.
	contradictory bool
}

// require adds the equations under which the hash of a direction's key satisfies hash&mask == value.
// A hash that is not linear gives no equations.
func (e *equations) require(hasher *forward.Hasher, d *flowDirection, mask, value uint16) {
	if !hasher.Linear() || mask == 0 {
		return
	}
	// The field is zero in the key, so its value must flip exactly these bits of the hash.
	toFlip := hasher.Sum(&d.key) ^ value
	for ; mask != 0; mask &= mask - 1 {
		bit := bits.TrailingZeros16(mask)
		row := hasher.Influence(d.field, d.key.IPv6, bit) & flowLabels.highest // This mask leaves a port whole.
		e.add(row, uint32(toFlip>>bit&1))
	}
}

// add adds one equation, by Gaussian elimination.
func (e *equations) add(row, parity uint32) {
	for row != 0 {
		pivot := bits.TrailingZeros32(row)
		if e.rows[pivot] == 0 {
			e.rows[pivot] = row
			e.pivots |= 1 << pivot
			e.parities |= parity << pivot
			return
		}
		row ^= e.rows[pivot]
		parity ^= e.parities >> pivot & 1
	}
	if parity != 0 {
		e.contradictory = true // The equation has been reduced to 0 = 1.
	}
}

// solutions yields every value in the range that satisfies the system. It counts through all combinations of the bits
// that are not pivots, beginning with those of the preferred value and wrapping around.
func (e *equations) solutions(values valueRange) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		if e.contradictory {
			return
		}
		free := values.highest &^ e.pivots
		first := values.preferred & free
		chosen := first
		for {
			value := e.complete(chosen)
			if value >= values.lowest && !yield(value) {
				return
			}
			chosen = (chosen - free) & free // This adds one within the free bits.
			if chosen == first {
				return
			}
		}
	}
}

// complete takes a value that has only free bits, and sets its pivot bits by back substitution.
func (e *equations) complete(value uint32) uint32 {
	for left := e.pivots; left != 0; {
		pivot := bits.Len32(left) - 1
		left &^= 1 << pivot
		ones := uint32(bits.OnesCount32(e.rows[pivot] & value))
		mismatch := (ones ^ e.parities>>pivot) & 1
		value |= mismatch << pivot
	}
	return value
}
