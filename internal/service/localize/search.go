package localize

import (
	"cmp"
	"container/heap"
	"maps"
	"slices"
)

const (
	// leastHope is what a part must be able to gain to be looked at, even as a lead for probes.
	leastHope = 3
	// A rival within groupMargin is named beside a suspect: it is over a hundredth as likely. One within probeMargin is probed.
	groupMargin, probeMargin = 4.6, 12

	mostSweeps = 4
)

// Analysis is the faults that best explain some Evidence. It holds until that changes.
type Analysis struct {
	*Evidence
	probed        bool
	weighings     []weighing
	forward, back index
	// hopeful is the parts that are indexed.
	hopeful  []part
	isHoped  []bool
	episodes []*episode
}

// A rival is a part that would explain the same as an episode, and how much worse.
type rival struct {
	part   part
	behind float64
}

// Analyse adds the likeliest episode for as long as one outweighs its prior, and then tries to do
// better without each. With probed, only what probes bear out is a suspect.
func (e *Evidence) Analyse(probed bool) *Analysis {
	a := &Analysis{Evidence: e, probed: probed}
	a.prepare()
	for range mostSweeps {
		added := a.grow(a.hopeful, -1)
		a.episodes = append(a.episodes, added...)
		if changed := a.mergeAtSwitches(); !a.reconsider() && !changed && len(added) == 0 {
			break
		}
	}
	return a
}

func (a *Analysis) prepare() {
	slices.SortStableFunc(a.observations, func(x, y observation) int { return cmp.Compare(x.slot, y.slot) })
	a.weighings, a.isHoped = make([]weighing, len(a.observations)), make([]bool, len(a.keys))
	hopes := make([]float32, len(a.keys))
	var lostByAll float64
	for i := range a.observations {
		o, w := &a.observations[i], &a.weighings[i]
		if i == 0 || o.slot != a.observations[i-1].slot {
			lostByAll = lossInFirstSlot(a.observations[i:])
		}
		*w = newWeighing(o, lostByAll, a.probed)
		if w.slot = int32(min(o.slot-a.observations[0].slot, ongoing-1)); w.isLossy() {
			for _, p := range o.parts {
				hopes[p] += float32(w.cost)
			}
		}
	}
	least := float32(passivePrior + priors[wholeLink] - groupMargin)
	if a.probed {
		least = leastHope
	}
	for p, hope := range hopes {
		if hope > least {
			a.hopeful, a.isHoped[p] = append(a.hopeful, part(p)), true
		}
	}
	if len(a.hopeful) > 0 {
		a.forward, a.back = newIndex(a.observations, a.isHoped, forwardParts), newIndex(a.observations, a.isHoped, backParts)
	}
}

func lossInFirstSlot(observations []observation) float64 {
	var lost, sent float64
	for i := 0; i < len(observations) && observations[i].slot == observations[0].slot; i++ {
		if o := &observations[i]; o.isTCP {
			lost, sent = lost+float64(o.surely), sent+float64(max(o.sent, o.perhaps))
		}
	}
	return lost / max(1, sent)
}

// bound is the most that a part could score.
func (a *Analysis) bound(p part) float64 {
	bound := a.hope(p) - a.prior(p)
	if bound > 0 {
		for _, i := range a.back.of(p) {
			bound += backCredit * a.weighings[i].cost
		}
	}
	return bound
}

// hope is the most that a part could gain on the paths that cross it forwards.
func (a *Analysis) hope(p part) (hope float64) {
	for w := range a.crossings(p) {
		if w.isLossy() {
			hope += w.cost
		}
	}
	return hope
}

// assume has the weighings reckon with an episode, or with a sign of -1 no longer.
func (a *Analysis) assume(e *episode, sign float64) {
	if sign > 0 {
		e.confirmed = a.isConfirmed(e)
	}
	for w, times := range a.crossings(e.part) {
		if e.strikes(w) {
			w.hazard = max(0, w.hazard+sign*times*e.hazard)
		} else if e.isNear(w) {
			w.slack = max(0, w.slack+sign*times*e.hazard)
		}
		w.cost = w.costWith(0)
	}
	// Until probes have told which direction loses, the other one stays under suspicion too.
	for _, i := range a.back.of(e.part) {
		if w := &a.weighings[i]; e.confirmed && e.isNear(w) {
			w.slack = max(0, w.slack+sign*e.hazard)
			w.cost = w.costWith(0)
		}
	}
}

// A queue has the highest score first. A score is an upper bound unless it was fitted in this turn.
type queue []queued

type queued struct {
	episode
	turn int
}

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	return q[i].score > q[j].score || q[i].score == q[j].score && q[i].part < q[j].part
}
func (q *queue) Push(any) { panic("a queue only shrinks") }
func (q *queue) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil
}

// grow assumes the best episode of some parts, again and again, and returns those that it assumed.
func (a *Analysis) grow(parts []part, banned part) (added []*episode) {
	var q queue
	for _, p := range parts {
		if bound := a.bound(p); bound > 0 && p != banned {
			q = append(q, queued{episode{part: p, score: bound}, -1})
		}
	}
	for heap.Init(&q); len(q) > 0 && q[0].score > 0; heap.Fix(&q, 0) {
		top := &q[0]
		if top.turn == len(added) {
			added = append(added, new(top.episode))
			a.assume(added[len(added)-1], +1)
		} else if bound := a.bound(top.part); bound < top.score {
			top.score = bound
		} else {
			*top = queued{a.fit(top.part), len(added)}
		}
	}
	return added
}

// neighbours returns the parts that share much of the loss of an episode that is not assumed, with how much.
func (a *Analysis) neighbours(e *episode) (parts []part, shared map[part]float64) {
	shared = map[part]float64{}
	for _, i := range a.forward.of(e.part) {
		if w := &a.weighings[i]; w.isLossy() && e.strikes(w) {
			for _, p := range a.observations[i].parts {
				shared[p] += w.cost
			}
		}
	}
	for p, cost := range shared {
		if a.isHoped[p] && p != e.part && cost > min(e.gain/8, e.gain-probeMargin) {
			parts = append(parts, p)
		}
	}
	slices.Sort(parts)
	return parts, shared
}

// reconsider fits each episode anew beside the others, and drops it or puts others in its place where that is better.
func (a *Analysis) reconsider() (changed bool) {
	var kept []*episode
	for _, old := range a.episodes {
		a.assume(old, -1)
		e := a.fit(old.part)
		parts, shared := a.neighbours(&e)
		others := a.grow(parts, e.part)
		if e.score <= scoreOf(others) {
			kept, changed = append(kept, others...), true
			continue
		}
		for _, other := range others {
			a.assume(other, -1)
		}
		e.rivals = a.rivalsOf(&e, parts, shared)
		a.assume(&e, +1)
		kept, changed = append(kept, &e), changed || e.hazard > 1.1*old.hazard || old.hazard > 1.1*e.hazard
	}
	a.episodes = kept
	return changed
}

// mergeAtSwitches tries each switch in place of the episodes on its links and routes, where it has several.
func (a *Analysis) mergeAtSwitches() (changed bool) {
	counts := map[node]int{}
	for _, e := range a.episodes {
		for _, sw := range a.switchesOf(e.part) {
			counts[sw]++
		}
	}
	for _, sw := range slices.Sorted(maps.Keys(counts)) {
		if p, known := a.shared[partKey{a: sw, kind: wholeSwitch}]; known && a.isHoped[p] && counts[sw] > 1 {
			changed = a.tryInPlace(p, func(e *episode) bool { return slices.Contains(a.switchesOf(e.part), sw) }) || changed
		}
	}
	return changed
}

func (a *Analysis) switchesOf(p part) []node {
	switch key := a.keys[p]; key.kind {
	case wholeSwitch:
		return nil
	case routeEntry:
		return []node{key.a}
	default:
		return []node{key.a, key.b}
	}
}

// tryInPlace takes some episodes away, assumes one of a part, and lets those come back that still can. It keeps the better.
func (a *Analysis) tryInPlace(p part, isReplaced func(*episode) bool) bool {
	old := slices.DeleteFunc(slices.Clone(a.episodes), func(e *episode) bool { return !isReplaced(e) })
	before, parts := 0.0, []part{}
	for _, e := range old {
		a.assume(e, -1)
		before, parts = before+e.score-e.gain-e.backGain+a.gainAt(e, e.hazard)+a.backGain(e), append(parts, e.part)
	}
	others := []*episode{new(a.fit(p))}
	a.assume(others[0], +1)
	if others = append(others, a.grow(parts, -1)...); others[0].score > 0 && scoreOf(others) > before {
		a.episodes = append(slices.DeleteFunc(a.episodes, isReplaced), others...)
		return true
	}
	for _, e := range others {
		a.assume(e, -1)
	}
	for _, e := range old {
		a.assume(e, +1)
	}
	return false
}

func scoreOf(episodes []*episode) (score float64) {
	for _, e := range episodes {
		score += e.score
	}
	return score
}

func (a *Analysis) rivalsOf(e *episode, parts []part, shared map[part]float64) (rivals []rival) {
	for _, p := range parts {
		if shared[p] > e.gain-probeMargin || shared[p] > e.gain/8 && a.bound(p) > e.score-probeMargin {
			if behind := e.score - a.fit(p).score; behind < probeMargin {
				rivals = append(rivals, rival{p, behind})
			}
		}
	}
	slices.SortStableFunc(rivals, func(x, y rival) int { return cmp.Compare(x.behind, y.behind) })
	return rivals
}
