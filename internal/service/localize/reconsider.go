package localize

import (
	"cmp"
	"maps"
	"slices"
)

const (
	// A rival within groupMargin is named beside a suspect: it is over a hundredth as likely. One within probeMargin is probed.
	groupMargin, probeMargin = 4.6, 10

	// Scores within tie are equal.
	tie = 0.01
)

// A rival is a part that would explain the same as an episode, and how much worse.
type rival struct {
	part   part
	behind float64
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
