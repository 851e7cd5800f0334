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
	terms := a.termsOf(c)
	best := a.searchGrid(c, terms, gridOptions{})

	if a.withProbes && a.unexplainedCost(c) > tcpOnlyPenalty+max(0, best.score) {
		if tcpOnly := a.searchGrid(c, terms, gridOptions{tcpOnly: true}); tcpOnly.score > best.score {
			best = tcpOnly
		}
	}

	// A better loss cannot rescue a score that is far below zero.
	if best.score > -penaltiesWithProbes[wholeLink]/2 {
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
	// tcpOnly looks for a fault that drops no probes.
	tcpOnly bool
	// ongoingOnly rules out a fault that has ended.
	ongoingOnly bool
}

// searchGrid finds the best interval for each loss in lossGrid, and returns the best of those hypotheses.
func (a *Analysis) searchGrid(c componentID, terms []term, options gridOptions) hypothesis {
	penalty := a.penalty(c)
	lowest := 0 // The search begins at this index of lossGrid.
	if options.tcpOnly {
		penalty += tcpOnlyPenalty
		lowest, _ = slices.BinarySearch(lossGrid[:], toAdditive(minTCPOnlyRate))
	}

	var searches [len(lossGrid)]intervalSearch
	slot := int32(-1)
	endSlot := func() {
		for i := lowest; i < len(searches) && slot >= 0; i++ {
			searches[i].endSlot(slot)
		}
	}
	for _, t := range terms {
		if options.tcpOnly && !t.isTCP {
			continue
		}
		if t.slot != slot {
			endSlot()
			slot = t.slot
		}
		for i := lowest; i < len(searches); i++ {
			searches[i].slotGain += t.gain(lossGrid[i])
		}
	}
	endSlot()

	best := hypothesis{component: c, score: math.Inf(-1)}
	for i := lowest; i < len(searches); i++ {
		h := searches[i].result(penalty, options.ongoingOnly)
		h.component = c
		h.additiveLoss = lossGrid[i]
		h.tcpOnly = options.tcpOnly
		if h.score > best.score {
			best = h
		}
	}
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

// gainAt returns what the hypothesis would gain if it had another additive loss.
func (h *hypothesis) gainAt(terms []term, additive float64) (gain float64) {
	for _, t := range terms {
		if h.hits(t.residual) {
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
			if gain > h.gain && (!h.tcpOnly || toRate(additive) >= minTCPOnlyRate) {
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
		if r.cost > 0 && h.isNear(&r) {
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
