package localize

import (
	"math"
	"slices"
)

const (
	// endPrior is the evidence that it takes to hold that a fault has ended.
	endPrior = 9
	// A fault that strikes only some headers may spare the probes. It takes this much more evidence, and this much loss.
	selectivePrior, leastSelectiveLoss = 45, 0.2

	// TCP's losses are counted up to so many slots before a fault's first and after its last.
	slackBefore, slackAfter = 3, 8
	// backCredit is how much it counts for a part that it may have lost the ACKs. Losing the data is likelier.
	backCredit = 0.9

	ongoing = math.MaxInt32
)

// A prior is the evidence that it takes to name a part of a kind. A fabric has fewer switches than
// links, so each is likelier. Without probes to tell them apart, the smaller claim is made.
var (
	priors        = [...]float64{wholeLink: 10.5, wholeSwitch: 9.2, routeEntry: 11, oneWayLink: 13}
	passivePriors = [...]float64{wholeLink: 13, wholeSwitch: 14, routeEntry: 13.5, oneWayLink: 15.5}
)

func (a *Analysis) prior(p part) float64 {
	if a.probed {
		return priors[a.keys[p].kind]
	}
	return passivePriors[a.keys[p].kind]
}

// tried is the hazards at which a fit begins, from a loss of 0.03% to one of 99.9%.
var tried = [...]float64{3e-4, 7e-4, 1.6e-3, 4e-3, 0.01, 0.025, 0.06, 0.15, 0.35, 0.9, 2.3, 7}

// An episode is a part that loses packets over a stretch of slots.
type episode struct {
	part     part
	hazard   float64
	from, to int32
	// selective says that it spares probes.
	selective bool
	// gain and backGain are how much better the counts of its paths fit with it, and score is those less its priors.
	gain, backGain, score float64
	// confirmed says that probes bear it out, or need not.
	confirmed bool
	// reconsidered is once enough for one that has ended.
	reconsidered bool
	rivals       []rival
}

func (e *episode) strikes(w *weighing) bool {
	return e.from <= w.slot && w.slot <= e.to && (w.isTCP || !e.selective)
}

func (e *episode) isNear(w *weighing) bool {
	if !w.isTCP {
		return !e.selective && e.from-1 <= w.slot && w.slot-1 <= e.to
	}
	return e.from-slackBefore <= w.slot && w.slot-slackAfter <= e.to
}

// A run finds the stretch of slots with the most gain, and the best of those that reach the present.
type run struct {
	pending    float64 // of the present slot
	open, best float64
	openFrom   int32
	from, to   int32
}

func (r *run) endSlot(slot int32) {
	if r.open <= 0 {
		r.open, r.openFrom = 0, slot
	}
	r.open, r.pending = r.open+r.pending, 0
	if r.open > r.best {
		r.best = r.open
		r.from = r.openFrom
		r.to = slot
	}
}

// fit returns the episode of a part that best explains what is left to explain.
func (a *Analysis) fit(p part) episode {
	terms := a.gather(p)
	best := a.fitRoughly(p, terms, false, false)
	if a.probed && a.hope(p) > selectivePrior+max(0, best.score) {
		if selective := a.fitRoughly(p, terms, true, false); selective.score > best.score {
			best = selective
		}
	}
	if best.score > -priors[wholeLink]/2 {
		best.refine(terms)
	}
	if best.score > 0 {
		best.backGain = a.backGain(&best)
		best.score += best.backGain
	}
	return best
}

func (a *Analysis) backGain(e *episode) (gain float64) {
	for _, i := range a.back.of(e.part) {
		if w := a.weighings[i]; w.cost > 0 && e.isNear(&w) {
			extra := 0.0
			if e.strikes(&w) && slices.Contains(a.observations[i].parts, e.part) {
				extra = e.hazard
			}
			gain += w.costWith(extra)
			w.slack += e.hazard
			gain -= w.costWith(extra)
		}
	}
	return backCredit * gain
}

func (a *Analysis) fitRoughly(p part, terms []term, selective, onlyOngoing bool) episode {
	var runs [len(tried)]run
	slot := int32(-1)
	first := 0
	prior := a.prior(p)
	if selective {
		prior += selectivePrior
		first, _ = slices.BinarySearch(tried[:], hazardOf(leastSelectiveLoss))
	}
	endSlot := func() {
		for i := first; i < len(runs) && slot >= 0; i++ {
			runs[i].endSlot(slot)
		}
	}
	for _, w := range terms {
		if selective && !w.isTCP {
			continue
		}
		if w.slot != slot {
			endSlot()
			slot = w.slot
		}
		for i := first; i < len(runs); i++ {
			runs[i].pending += w.gain(tried[i])
		}
	}
	endSlot()
	best := episode{part: p, score: math.Inf(-1)}
	for i, r := range runs[first:] {
		e := episode{part: p, hazard: tried[first+i], from: r.openFrom, to: ongoing, selective: selective, gain: r.open, score: r.open - prior}
		if !onlyOngoing && r.best-endPrior > r.open {
			e.from = r.from
			e.to = r.to
			e.gain = r.best
			e.score = r.best - endPrior - prior
		}
		if e.score > best.score {
			best = e
		}
	}
	return best
}

// gainAt is an episode's gain at another hazard.
func (e *episode) gainAt(terms []term, hazard float64) (gain float64) {
	for _, t := range terms {
		if e.strikes(t.weighing) {
			gain += t.gain(hazard)
		}
	}
	return gain
}

// refine closes in on the best hazard, so that no misfit is left for another part to explain.
func (e *episode) refine(terms []term) {
	for step := 1.6; step > 1.01; step = math.Sqrt(step) {
		for _, hazard := range [...]float64{e.hazard * step, e.hazard / step} {
			if gain := e.gainAt(terms, hazard); gain > e.gain && (!e.selective || lossOf(hazard) >= leastSelectiveLoss) {
				e.hazard, e.gain, e.score = hazard, gain, e.score+gain-e.gain
				break
			}
		}
	}
}
