package localize

import (
	"math"
	"slices"
)

// ackWeight scales down what a component gains by explaining lost ACKs. The loss of the data is the likelier cause.
const ackWeight = 0.9

// lossGrid holds the additive losses that a fit tries first. They span the loss rates from 0.03% to 99.9%.
var lossGrid = [...]float64{3e-4, 7e-4, 1.6e-3, 4e-3, 0.01, 0.025, 0.06, 0.15, 0.35, 0.9, 2.3, 7}

// fit returns the hypothesis on a candidate that best explains what the assumed hypotheses leave unexplained.
func (a *Analysis) fit(c componentID) hypothesis {
	terms := a.termsOf(c, &scope{})
	var grid gridSearch
	grid.read(terms)
	best := a.bestOf(&grid.all, c, scope{}, gridOptions{})

	// Only probes can show that a fault spares some packets.
	if a.withProbes && a.unexplainedCost(c) > a.penalty(c)+sizePenalty+max(0, best.score) {
		tcpOnly := a.bestOf(&grid.tcp, c, scope{sparesProbes: true}, gridOptions{})
		if selective := a.fitSelective(best, tcpOnly); selective.score > best.score {
			best = selective
		}
		terms = nil // Their memory has been used again.
	}

	// A better loss cannot rescue a score that is far below zero.
	if best.score > -penaltiesWithProbes[wholeLink]/2 {
		if terms == nil {
			terms = a.termsOf(c, &best.scope)
		}
		best.refineLoss(terms)
	}

	// Lost ACKs can support a hypothesis, but cannot make one alone.
	if best.score > 0 {
		best.ackGain = a.ackGain(&best)
		best.score += best.ackGain
	}
	return best
}

// gridOptions says which hypotheses searchGrid considers.
type gridOptions struct {
	// ongoingOnly rules out a fault that has ended.
	ongoingOnly bool
}

// searchGrid finds the best interval for each loss in lossGrid, and returns the best of those hypotheses.
func (a *Analysis) searchGrid(c componentID, s scope, options gridOptions) hypothesis {
	var grid gridSearch
	grid.read(a.termsOf(c, &s))
	return a.bestOf(&grid.all, c, s, options)
}

// A gridSearch has a search for each loss in lossGrid: on all terms, and on those of TCP alone.
type gridSearch struct {
	all, tcp [len(lossGrid)]intervalSearch
}

// read runs the searches on some terms, which are in order of time.
func (g *gridSearch) read(terms []term) {
	for n, t := range terms {
		for i, additive := range lossGrid {
			gain := t.gain(additive)
			g.all[i].slotGain += gain
			if t.isTCP {
				g.tcp[i].slotGain += gain
			}
		}
		if n+1 < len(terms) && terms[n+1].slot == t.slot {
			continue
		}
		for i := range lossGrid {
			g.all[i].endSlot(t.slot)
			g.tcp[i].endSlot(t.slot)
		}
	}
}

// bestOf returns the best hypothesis that the searches for each loss in lossGrid have found.
func (a *Analysis) bestOf(
	searches *[len(lossGrid)]intervalSearch, c componentID, s scope, options gridOptions,
) hypothesis {
	penalty := a.penalty(c) + s.penalty()
	best := hypothesis{score: math.Inf(-1)}
	for i := range searches {
		if h := searches[i].result(penalty, options.ongoingOnly); h.score > best.score {
			best = h
			best.additiveLoss = lossGrid[i]
		}
	}
	best.component = c
	best.scope = s
	return best
}

// An intervalSearch finds the interval of slots with the highest total gain, by Kadane's maximum-subarray algorithm.
type intervalSearch struct {
	// slotGain sums the gains of the slot that is being read.
	slotGain float64

	// The open interval is the best among those that reach up to the last slot read.
	openGain  float64
	openFirst int32

	// The best interval may end at any slot.
	bestGain            float64
	bestFirst, bestLast int32
}

// endSlot adds the slot whose gains have been summed in slotGain.
func (s *intervalSearch) endSlot(slot int32) {
	if s.openGain <= 0 {
		s.openGain = 0
		s.openFirst = slot
	}
	s.openGain += s.slotGain
	s.slotGain = 0

	if s.openGain > s.bestGain {
		s.bestGain = s.openGain
		s.bestFirst = s.openFirst
		s.bestLast = slot
	}
}

// result returns a hypothesis with only its interval, gain and score set. The fault is ongoing unless an interval that
// has ended gains more than endPenalty beyond the open one.
func (s *intervalSearch) result(penalty float64, ongoingOnly bool) hypothesis {
	if !ongoingOnly && s.bestGain-endPenalty > s.openGain {
		return hypothesis{
			firstSlot: s.bestFirst,
			lastSlot:  s.bestLast,
			gain:      s.bestGain,
			score:     s.bestGain - endPenalty - penalty,
		}
	}
	return hypothesis{
		firstSlot: s.openFirst,
		lastSlot:  ongoing,
		gain:      s.openGain,
		score:     s.openGain - penalty,
	}
}

// gainAt returns what the hypothesis would gain if it had another additive loss. The terms must be of its scope.
func (h *hypothesis) gainAt(terms []term, additive float64) (gain float64) {
	for _, t := range terms {
		if h.spans(t.residual) {
			gain += t.gain(additive)
		}
	}
	return gain
}

// refineLoss moves the hypothesis's loss up or down by ever smaller factors while that raises its gain. A loss that
// fits only roughly would leave a cost behind, and another component would be blamed for that.
func (h *hypothesis) refineLoss(terms []term) {
	for factor := 1.6; factor > 1.01; factor = math.Sqrt(factor) {
		for _, additive := range [...]float64{h.additiveLoss * factor, h.additiveLoss / factor} {
			gain := h.gainAt(terms, additive)
			if gain > h.gain && additive >= lossGrid[0] {
				h.additiveLoss = additive
				h.setGain(gain)
				break
			}
		}
	}
}

// setGain changes the gain, and the score by as much.
func (h *hypothesis) setGain(gain float64) {
	h.score = h.score + gain - h.gain
	h.gain = gain
}

// ackGain returns what a hypothesis gains on the observations whose ACKs cross its component. The hypothesis must not
// be assumed.
func (a *Analysis) ackGain(h *hypothesis) (gain float64) {
	for _, i := range a.byACKs.of(h.component) {
		r := a.residuals[i] // This is a copy, so its slack may be changed.
		if r.cost > 0 && h.mayHitACKs(&r) {
			// If the data crosses the component too, h.gain already has that share of the gain.
			dataLoss := 0.0
			if h.hits(&r) && slices.Contains(a.observations[i].components, h.component) {
				dataLoss = h.additiveLoss
			}
			gain += r.costWith(dataLoss)
			r.slack += h.additiveLoss
			gain -= r.costWith(dataLoss)
		}
	}
	return ackWeight * gain
}
