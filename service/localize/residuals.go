package localize

import (
	"cmp"
	"iter"
	"slices"
	"sync"
)

// Some of what TCP loses in a slot is noise, and is added to the background loss of every path in that slot.
const (
	// misattributedShare applies to the unexplained losses. A connection that moves blames some on the wrong path.
	misattributedShare = 0.03
	// unmarkedShare applies to the losses that congestion explains. Congestion also causes some without an ECN mark.
	unmarkedShare = 0.08
)

// In a slot with at most fewCongestionLosses, no queue is likely to have overflowed. If there are probes to confirm
// suspects, quietUnexplainedShare of each such loss then counts as unexplained after all.
const (
	fewCongestionLosses   = 5
	quietUnexplainedShare = 0.75
)

// minGainToProbe is the gain, in nats, from which a component is worth probing although it is no suspect yet.
const minGainToProbe = 2.2

// initResiduals sorts the observations by time, and computes their residuals in a network without faults.
func (a *Analysis) initResiduals() {
	slices.SortStableFunc(a.observations, func(x, y observation) int { return cmp.Compare(x.slot, y.slot) })
	a.residuals = make([]residual, 0, len(a.observations))
	for rest := a.observations; len(rest) > 0; {
		end := 1
		for end < len(rest) && rest[end].slot == rest[0].slot {
			end++
		}
		a.appendResiduals(rest[:end])
		rest = rest[end:]
	}
}

// appendResiduals appends the residuals of all the observations of one slot.
func (a *Analysis) appendResiduals(observations []observation) {
	var unexplainedLosses, congestionLosses, sent float64
	for i := range observations {
		if o := &observations[i]; o.isTCP {
			unexplainedLosses += float64(o.minLost)
			congestionLosses += float64(o.maxLost - o.minLost)
			sent += float64(max(o.sent, o.maxLost))
		}
	}

	extraBackground := (misattributedShare*unexplainedLosses + unmarkedShare*congestionLosses) / max(1, sent)
	unexplainedShare := 0.0
	if a.withProbes && congestionLosses <= fewCongestionLosses {
		unexplainedShare = quietUnexplainedShare
	}
	slot := int32(min(observations[0].slot-a.observations[0].slot, ongoing-1))

	for i := range observations {
		o := &observations[i]
		allowance := a.background.allowance(len(o.directions))
		var r residual
		switch {
		case o.isTCP:
			r = newResidual(o, tcpBackground+allowance+extraBackground, unexplainedShare)
		case isPadded(o):
			r = newResidual(o, probeBackground+allowance, 0)
		default:
			// Queues seldom drop a small probe, so its loss shows where to look. isConfirmed decides on the cause.
			r = newResidual(o, probeBackground+allowance, 1)
		}
		r.slot = slot
		a.residuals = append(a.residuals, r)
	}
}

// selectCandidates picks the components that could gain enough to be named or probed. No component can gain more than
// the cost of the lossy observations that cross it.
func (a *Analysis) selectCandidates() {
	maxGains := make([]float32, len(a.keys))
	for i := range a.residuals {
		if r := &a.residuals[i]; r.isLossy() {
			for _, c := range a.observations[i].components {
				maxGains[c] += float32(r.cost)
			}
		}
	}

	threshold := float32(penaltiesWithoutProbes[wholeLink] - reportMargin)
	if a.withProbes {
		threshold = minGainToProbe
	}
	a.isCandidate = make([]bool, len(a.keys))
	for c, maxGain := range maxGains {
		if maxGain > threshold {
			a.candidates = append(a.candidates, componentID(c))
			a.isCandidate[c] = true
		}
	}
}

// indexCandidates lists the observations that cross each candidate.
func (a *Analysis) indexCandidates() {
	if len(a.candidates) == 0 {
		return
	}
	var indexing sync.WaitGroup
	indexing.Go(func() { a.byData = newIndex(a.observations, a.isCandidate, crossedByData) })
	a.byACKs = newIndex(a.observations, a.isCandidate, crossedByACKs)
	a.byLostData = newIndex(a.observations, a.isCandidate, crossedByLostData)
	indexing.Wait()
}

// positionsCrossing yields, in order of time, the position of each observation that crosses a candidate. With each it
// yields how many times the observation's packets cross the candidate.
func (a *Analysis) positionsCrossing(c componentID) iter.Seq2[int32, float64] {
	return func(yield func(int32, float64) bool) {
		positions := a.byData.of(c)
		for i := 0; i < len(positions); i++ {
			crossings := 1.0
			for i+1 < len(positions) && positions[i+1] == positions[i] {
				crossings++
				i++
			}
			if !yield(positions[i], crossings) {
				return
			}
		}
	}
}

// residualsCrossing is positionsCrossing, with each observation's residual in place of its position.
func (a *Analysis) residualsCrossing(c componentID) iter.Seq2[*residual, float64] {
	return func(yield func(*residual, float64) bool) {
		for i, crossings := range a.positionsCrossing(c) {
			if !yield(&a.residuals[i], crossings) {
				return
			}
		}
	}
}

// unexplainedCost returns the cost of the lossy observations whose data crosses a candidate. It is the most that a
// hypothesis on that candidate could gain, apart from what it gains by explaining lost ACKs.
func (a *Analysis) unexplainedCost(c componentID) (cost float64) {
	for _, i := range a.byLostData.of(c) {
		if r := &a.residuals[i]; r.isLossy() && !r.isSaturated() {
			cost += r.cost
		}
	}
	return cost
}

// assume adds a hypothesis to the predictions of the residuals. First it notes whether the hypothesis is confirmed.
func (a *Analysis) assume(h *hypothesis) {
	h.confirmed = a.isConfirmed(h)
	a.shiftPredictions(h, +1)
}

// retract undoes assume.
func (a *Analysis) retract(h *hypothesis) { a.shiftPredictions(h, -1) }

// shiftPredictions adds a hypothesis's loss, times a sign, to the residuals that the hypothesis affects.
func (a *Analysis) shiftPredictions(h *hypothesis, sign float64) {
	for r, crossings := range a.residualsCrossing(h.component) {
		if !h.isNear(r) {
			continue
		}
		if h.hits(r) {
			r.predicted = addLoss(r.predicted, sign*crossings*h.additiveLoss)
		} else if h.mayTouch(r) {
			r.slack = addLoss(r.slack, sign*crossings*h.additiveLoss)
		}
		r.cost = r.costWith(0)
	}

	// Only a confirmed hypothesis may explain lost ACKs. Until probes have shown which direction loses packets, the
	// other direction stays under suspicion too.
	for _, i := range a.byACKs.of(h.component) {
		if r := &a.residuals[i]; h.confirmed && h.mayHitACKs(r) {
			r.slack = addLoss(r.slack, sign*h.additiveLoss)
			r.cost = r.costWith(0)
		}
	}
}

// addLoss returns sum + change. It drops rounding errors, so that a sum is exactly 0 once its last term is taken away.
func addLoss(sum, change float64) float64 {
	sum += change
	if sum < 1e-9 {
		return 0
	}
	return sum
}
