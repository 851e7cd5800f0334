package localize

import "math/bits"

// A term is one summand of a hypothesis's gain. It stands for one observation, or for several alike in the same slot.
type term struct {
	*residual
	// crossings is how many times the packets cross the component that is being fitted.
	crossings float64
	// weight is the number of observations that the term stands for.
	weight float64
}

// gain returns how much the term's cost falls if the component has an additive loss.
func (t term) gain(additive float64) float64 {
	return t.weight * (t.cost - t.costWith(t.crossings*additive))
}

// sizeBins is the number of bins for loss-free observations. Each bin is for four times the packets of the bin before.
const sizeBins = 8

// A termBuffer collects the terms of one fit. Its memory is reused for the next.
type termBuffer struct {
	terms []term
	// means holds the residuals of the terms that stand for a bin. Those terms point into it, so it must not move.
	means []residual
}

// A bin sums up loss-free observations of a similar size.
type bin struct {
	sent         float64
	observations float64
}

// termsOf returns the terms of a candidate that a scope includes, in order of time. They are valid until the next call.
//
// Most observations are of TCP that lost nothing, on a path with no fault assumed. To save time, those of one slot are
// binned by size, and each bin becomes one term with the bin's mean size.
func (a *Analysis) termsOf(c componentID, s *scope) []term {
	b := &a.buffer
	b.reset(len(a.byData.of(c)))

	var bins [sizeBins]bin
	slot := int32(-1)
	isSelective := s.isSelective()
	for r, crossings := range a.residualsCrossing(c) {
		if isSelective && !s.includes(r) {
			continue
		}
		if r.slot != slot {
			b.flushBins(&bins, slot)
			slot = r.slot
		}
		switch {
		case r.isSaturated(): // It tells nothing about further loss.
		case r.isTCP && r.high.lost == 0 && r.predicted == 0:
			size := uint32(min(r.high.delivered, 1<<20))
			i := min(sizeBins-1, bits.Len32(size)/2)
			bins[i].sent += r.sent()
			bins[i].observations++
		default:
			b.terms = append(b.terms, term{residual: r, crossings: crossings, weight: 1})
		}
	}
	b.flushBins(&bins, slot)
	return b.terms
}

// reset empties the buffer, and makes sure that it can hold a number of means without moving them.
func (b *termBuffer) reset(maxMeans int) {
	b.terms = b.terms[:0]
	b.means = b.means[:0]
	if cap(b.means) < maxMeans {
		b.means = make([]residual, 0, 2*maxMeans)
	}
}

// flushBins appends a term for each bin that has observations, and empties the bins.
func (b *termBuffer) flushBins(bins *[sizeBins]bin, slot int32) {
	for i := range bins {
		observations := bins[i].observations
		if observations == 0 {
			continue
		}
		mean := residual{
			high:      binomial{delivered: float32(bins[i].sent / observations)},
			capFactor: capFactor(bins[i].sent / observations),
			slot:      slot,
			isTCP:     true,
		}
		mean.cost = mean.costWith(0)
		b.means = append(b.means, mean)
		b.terms = append(b.terms, term{residual: &b.means[len(b.means)-1], crossings: 1, weight: observations})
		bins[i] = bin{}
	}
}
