package localize

import "math"

const (
	// endPrior is the evidence that it takes to hold that a fault has ended.
	endPrior = 9
	// A fault that strikes only some headers may spare the probes. It takes this much more evidence, and this much loss.
	selectivePrior, leastSelectiveLoss = 60, 0.2

	ongoing = math.MaxInt32
)

// priors is the evidence that it takes to name a part of each kind.
var priors = [...]float64{wholeLink: 17, wholeSwitch: 19, routeEntry: 18, oneWayLink: 20}

// tried is the hazards at which a fit begins, from a loss of 0.03% to one of 99.9%.
var tried = [...]float64{3e-4, 7e-4, 1.6e-3, 4e-3, 0.01, 0.025, 0.06, 0.15, 0.35, 0.9, 2.3, 7}

// An episode is a part that loses packets over a stretch of slots.
type episode struct {
	part     part
	hazard   float64
	from, to int32
	// selective says that it spares probes.
	selective bool
	// gain is how much better the counts fit with it, and score that less its priors.
	gain, score float64
	// confirmed says that probes bear it out, or need not.
	confirmed bool
	rivals    []rival
}

func (e *episode) strikes(w *weighing) bool {
	return e.from <= w.slot && w.slot <= e.to && (w.isTCP || !e.selective)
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

// fit returns the episode of a part that best explains what is left to explain. With onlyOngoing it has not ended.
func (a *Analysis) fit(p part, onlyOngoing bool) episode {
	best := a.fitRoughly(p, false, onlyOngoing)
	if a.probed && !onlyOngoing && a.hope(p) > selectivePrior+max(0, best.score) {
		if selective := a.fitRoughly(p, true, false); selective.score > best.score {
			best = selective
		}
	}
	if best.score > -priors[wholeLink]/2 {
		a.refine(&best)
	}
	return best
}

func (a *Analysis) fitRoughly(p part, selective, onlyOngoing bool) episode {
	var runs [len(tried)]run
	slot, first, prior := int32(-1), 0, priors[a.keys[p].kind]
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
	if !a.probed || e.selective {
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
