package localize

import (
	"math"
	"slices"
)

const (
	// endPrior is the evidence that it takes to hold that a fault has ended.
	endPrior = 9
	// A fault that strikes only some headers may spare the probes. It takes this much more evidence, and this much loss.
	selectivePrior, leastSelectiveLoss = 60, 0.2

	// TCP's losses are counted up to so many slots before a fault's first and after its last.
	slackBefore, slackAfter = 3, 8
	// backCredit is how much it counts for a part that it may have lost the ACKs. Losing the data is likelier.
	backCredit = 0.9

	ongoing = math.MaxInt32
)

// priors is the evidence that it takes to name a part of each kind.
var priors = [...]float64{wholeLink: 13, wholeSwitch: 15, routeEntry: 14, oneWayLink: 16}

// passivePrior is added where no probes can confirm a suspect.
const passivePrior = 4

func (a *Analysis) prior(p part) float64 {
	if a.probed {
		return priors[a.keys[p].kind]
	}
	return priors[a.keys[p].kind] + passivePrior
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
	rivals    []rival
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
	if r.open, r.pending = r.open+r.pending, 0; r.open > r.best {
		r.best, r.from, r.to = r.open, r.openFrom, slot
	}
}

// fit returns the episode of a part that best explains what is left to explain.
func (a *Analysis) fit(p part) episode {
	best := a.fitRoughly(p, false, false)
	if a.probed && a.hope(p) > selectivePrior+max(0, best.score) {
		if selective := a.fitRoughly(p, true, false); selective.score > best.score {
			best = selective
		}
	}
	if best.score > -priors[wholeLink]/2 {
		a.refine(&best)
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

func (a *Analysis) fitRoughly(p part, selective, onlyOngoing bool) episode {
	var runs [len(tried)]run
	slot, first, prior := int32(-1), 0, a.prior(p)
	if selective {
		for prior += selectivePrior; lossOf(tried[first]) < leastSelectiveLoss; first++ {
		}
	}
	endSlot := func() {
		for i := first; i < len(runs) && slot >= 0; i++ {
			runs[i].endSlot(slot)
		}
	}
	for w, times := range a.crossings(p) {
		if selective && !w.isTCP {
			continue
		}
		if w.slot != slot {
			endSlot()
			slot = w.slot
		}
		for i := first; i < len(runs); i++ {
			runs[i].pending += w.cost - w.costWith(times*tried[i])
		}
	}
	endSlot()
	best := episode{part: p, score: math.Inf(-1)}
	for i, r := range runs[first:] {
		e := episode{part: p, hazard: tried[first+i], from: r.openFrom, to: ongoing, selective: selective, gain: r.open, score: r.open - prior}
		if !onlyOngoing && r.best-endPrior > r.open {
			e.from, e.to, e.gain, e.score = r.from, r.to, r.best, r.best-endPrior-prior
		}
		if e.score > best.score {
			best = e
		}
	}
	return best
}

// gainAt is an episode's gain at another hazard.
func (a *Analysis) gainAt(e *episode, hazard float64) (gain float64) {
	for w, times := range a.crossings(e.part) {
		if e.strikes(w) {
			gain += w.cost - w.costWith(times*hazard)
		}
	}
	return gain
}

// refine closes in on the best hazard, so that no misfit is left for another part to explain.
func (a *Analysis) refine(e *episode) {
	for step := 1.6; step > 1.01; step = math.Sqrt(step) {
		for _, hazard := range [...]float64{e.hazard * step, e.hazard / step} {
			if gain := a.gainAt(e, hazard); gain > e.gain && (!e.selective || lossOf(hazard) >= leastSelectiveLoss) {
				e.hazard, e.gain, e.score = hazard, gain, e.score+gain-e.gain
				break
			}
		}
	}
}

// isConfirmed asks the probes alone whether they lose as the episode says, or a tenth of that. A full
// queue drops TCP's large packets and still has room for a probe, while a fault drops both alike.
func (a *Analysis) isConfirmed(e *episode) bool {
	const enough = 5
	if e.selective {
		return a.isSustained(e)
	} else if !a.probed {
		return true
	}
	support, tenth := 0.0, hazardOf(lossOf(e.hazard)/10)
	for w, times := range a.crossings(e.part) {
		if !w.isTCP && e.strikes(w) {
			support += w.costWith(times*tenth) - w.costWith(times*e.hazard)
		}
	}
	return support >= enough
}

// isSustained reports whether TCP has lost more than a congested queue would, and for longer.
func (a *Analysis) isSustained(e *episode) bool {
	const fewestSlots = 6
	lost, sent, slots := 0.0, 0.0, map[int32]bool{}
	for _, i := range a.forward.of(e.part) {
		if w, o := &a.weighings[i], &a.observations[i]; e.strikes(w) {
			if lost, sent = lost+float64(o.surely), sent+w.sent(); o.surely > 0 {
				slots[w.slot] = true
			}
		}
	}
	return len(slots) >= fewestSlots && lost >= leastSelectiveLoss/2*sent
}
