package localize

import "math/bits"

// A term is counts of one slot that a fit weighs as one.
type term struct {
	*weighing
	// times is how often their packets cross the part, and copies how many counts it stands for.
	times, copies float64
}

func (t term) gain(hazard float64) float64 { return t.copies * (t.cost - t.costWith(t.times*hazard)) }

// sizeClasses is how many classes plain counts are put in. Each has up to four times the packets of the one before.
const sizeClasses = 8

// A gatherer has room that is used again for each fit.
type gatherer struct {
	terms []term
	means []weighing
}

// gather returns the terms of a part in order of time. They hold until the next call. Most counts are
// plain: TCP that lost nothing on a path without suspects. Those of a size are replaced by their mean.
func (a *Analysis) gather(p part) []term {
	g, entries := &a.gatherer, a.forward.of(p)
	g.terms, g.means = g.terms[:0], g.means[:0]
	if cap(g.means) < len(entries) {
		g.means = make([]weighing, 0, 2*len(entries)) // terms point into it, so it must not move
	}
	var sent, copies [sizeClasses]float64
	slot := int32(-1)
	endSlot := func() {
		for class := range sent {
			if copies[class] > 0 {
				mean := weighing{perhaps: binomial{kept: float32(sent[class] / copies[class])}, slot: slot, isTCP: true}
				mean.cost = mean.costWith(0)
				g.means = append(g.means, mean)
				g.terms = append(g.terms, term{&g.means[len(g.means)-1], 1, copies[class]})
				sent[class], copies[class] = 0, 0
			}
		}
	}
	for w, times := range a.crossings(p) {
		if w.slot != slot {
			endSlot()
			slot = w.slot
		}
		switch {
		case w.isMute():
		case w.isTCP && w.perhaps.lost == 0 && w.hazard == 0:
			class := min(sizeClasses-1, bits.Len32(uint32(min(w.perhaps.kept, 1<<20)))/2)
			sent[class] = sent[class] + w.sent()
			copies[class] = copies[class] + 1
		default:
			g.terms = append(g.terms, term{w, times, 1})
		}
	}
	endSlot()
	return g.terms
}

// crossings yields each observation that crosses a part, in order of time, and how often it does.
func (a *Analysis) crossings(p part) func(yield func(*weighing, float64) bool) {
	return func(yield func(*weighing, float64) bool) {
		entries := a.forward.of(p)
		for i := 0; i < len(entries); i++ {
			w, times := &a.weighings[entries[i]], 1.0
			for ; i+1 < len(entries) && entries[i+1] == entries[i]; i++ {
				times++
			}
			if !yield(w, times) {
				return
			}
		}
	}
}
