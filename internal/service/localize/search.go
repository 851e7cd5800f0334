package localize

import (
	"cmp"
	"container/heap"
	"maps"
	"runtime"
	"slices"
	"sync"
)

const (
	// A rival within groupMargin is named beside a suspect: it is over a hundredth as likely. One within probeMargin is probed.
	groupMargin, probeMargin = 4.6, 10

	// Scores within tie are equal.
	tie = 0.01

	mostSweeps, mostInPlace = 4, 3
)

// Analysis is the faults that best explain some Evidence. It holds until that changes.
type Analysis struct {
	*Evidence
	probed    bool
	weighings []weighing
	// lossy is the part of forward that has losses.
	forward, back, lossy index
	gatherer             gatherer
	// hopeful is the parts that are indexed.
	hopeful []part
	isHoped []bool
	// alone is the score of each with no other assumed. Others take from that, and hardly ever add.
	alone    []float32
	episodes []*episode
	// present is the slot for which probes are planned.
	present int32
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
	a.weigh()
	a.fitAlone()
	for range mostSweeps {
		added := a.grow(a.hopeful, 0)
		a.episodes = append(a.episodes, added...)
		if changed := a.mergeAtSwitches(); !a.reconsider() && !changed && len(added) == 0 {
			break
		}
	}
	for _, e := range a.episodes {
		if e.to == ongoing {
			a.findRivals(e)
		}
	}
	return a
}

// workers is one unless there is so much evidence that time matters more than the machine's other work.
func (a *Analysis) workers() int {
	const observationsEach = 200_000
	return max(1, min(runtime.GOMAXPROCS(0), len(a.observations)/observationsEach))
}

func (a *Analysis) fitAlone() {
	a.alone = make([]float32, len(a.keys))
	var fitting sync.WaitGroup
	for worker := range a.workers() {
		own := *a // with a gatherer of its own
		fitting.Go(func() {
			for i := worker; i < len(own.hopeful); i += own.workers() {
				own.alone[own.hopeful[i]] = float32(own.fit(own.hopeful[i]).score)
			}
		})
	}
	fitting.Wait()
}

// bound is the most that a part could score.
func (a *Analysis) bound(p part) float64 {
	const leeway = 2
	alone := float64(a.alone[p]) + leeway
	if alone < 0 {
		return alone
	}
	bound := a.hope(p) - a.prior(p)
	if bound > 0 {
		for _, i := range a.back.of(p) {
			bound += backCredit * a.weighings[i].cost
		}
	}
	return min(alone, bound)
}

// hope is the most that a part could gain on the paths that cross it forwards.
func (a *Analysis) hope(p part) (hope float64) {
	for _, i := range a.lossy.of(p) {
		if w := &a.weighings[i]; w.isLossy() && !w.isMute() {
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
			w.hazard = moved(w.hazard, sign*times*e.hazard)
		} else if e.isNear(w) {
			w.slack = moved(w.slack, sign*times*e.hazard)
		}
		w.cost = w.costWith(0)
	}
	// Until probes have told which direction loses, the other one stays under suspicion too.
	for _, i := range a.back.of(e.part) {
		if w := &a.weighings[i]; e.confirmed && e.isNear(w) {
			w.slack = moved(w.slack, sign*e.hazard)
			w.cost = w.costWith(0)
		}
	}
}

// moved returns to exactly 0 when the last hazard is taken away.
func moved(hazard, by float64) float64 {
	if hazard += by; hazard < 1e-9 {
		return 0
	}
	return hazard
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

// grow assumes the best episode of some parts, again and again, and returns those that it assumed. It
// gives up once mostInPlace of them can no longer score what is needed.
func (a *Analysis) grow(parts []part, needed float64) (added []*episode) {
	var q queue
	for _, p := range parts {
		if bound := a.bound(p); bound > 0 {
			q = append(q, queued{episode{part: p, score: bound}, -1})
		}
	}
	for heap.Init(&q); len(q) > 0 && q[0].score > 0; heap.Fix(&q, 0) {
		top := &q[0]
		if scoreOf(added)+float64(max(0, mostInPlace-len(added)))*top.score < needed {
			break
		}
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

// neighbours returns the parts that share much of the loss of an episode that is not assumed.
func (a *Analysis) neighbours(e *episode) (parts []part) {
	shared := map[part]float64{}
	for _, i := range a.lossy.of(e.part) {
		if w := &a.weighings[i]; w.isLossy() && !w.isMute() && e.strikes(w) {
			for _, p := range a.observations[i].parts {
				shared[p] += w.cost
			}
		}
	}
	for p, cost := range shared {
		if a.isHoped[p] && p != e.part && cost > max(e.gain/8, min(e.gain/2, probeMargin/2)) {
			parts = append(parts, p)
		}
	}
	slices.Sort(parts)
	return parts
}

// reconsider fits each episode anew beside the others, and drops it or puts others in its place where that is better.
func (a *Analysis) reconsider() (changed bool) {
	var kept []*episode
	for _, old := range a.episodes {
		if old.to != ongoing && old.reconsidered {
			kept = append(kept, old)
			continue
		}
		a.assume(old, -1)
		e := a.fit(old.part)
		others := a.grow(a.neighbours(&e), e.score)
		if e.score <= 0 || scoreOf(others) > e.score+tie {
			kept, changed = append(kept, others...), true
			continue
		}
		for _, other := range others {
			a.assume(other, -1)
		}
		e.reconsidered = true
		a.assume(&e, +1)
		kept, changed = append(kept, &e), changed || e.hazard > 1.25*old.hazard || old.hazard > 1.25*e.hazard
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
		before, parts = before+e.score-e.gain-e.backGain+e.gainAt(a.gather(e.part), e.hazard)+a.backGain(e), append(parts, e.part)
	}
	others := []*episode{new(a.fit(p))}
	a.assume(others[0], +1)
	if others = append(others, a.grow(parts, 0)...); others[0].score > 0 && scoreOf(others) > before+tie {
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

func (a *Analysis) findRivals(e *episode) {
	a.assume(e, -1)
	defer a.assume(e, +1)
	own := a.fit(e.part).score
	for _, p := range a.neighbours(e) {
		if a.bound(p) > own-probeMargin {
			if behind := own - a.fit(p).score; behind < probeMargin {
				e.rivals = append(e.rivals, rival{p, behind})
			}
		}
	}
	slices.SortStableFunc(e.rivals, func(x, y rival) int { return cmp.Compare(x.behind, y.behind) })
}
