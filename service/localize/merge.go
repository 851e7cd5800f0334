package localize

import (
	"maps"
	"slices"
)

// mergeAtSwitches tries each switch in place of the episodes on its links and routes. Where most ways
// through a switch lie behind other faults, the one that does not looks just like a faulty link.
func (a *Analysis) mergeAtSwitches() (changed bool) {
	gains := map[node]float64{}
	for _, e := range a.episodes {
		for _, sw := range a.switchesOf(e) {
			gains[sw] = max(gains[sw], e.gain)
		}
	}
	for _, sw := range slices.Sorted(maps.Keys(gains)) {
		if p, known := a.shared[partKey{a: sw, kind: wholeSwitch}]; known && a.isHoped[p] && float64(a.alone[p]) > 0.8*gains[sw] {
			changed = a.tryInPlace(p, func(e *episode) bool { return slices.Contains(a.switchesOf(e), sw) }) || changed
		}
	}
	return changed
}

func (a *Analysis) switchesOf(e *episode) []node {
	switch key := a.keys[e.part]; {
	case key.kind == wholeSwitch || e.to != ongoing:
		return nil
	case key.kind == routeEntry:
		return []node{key.a}
	default:
		return []node{key.a, key.b}
	}
}

// tryInPlace takes some episodes away, assumes one of a part, lets those come back that still can,
// and has all that share its paths adjust their losses. It keeps the better, and notes a close call.
func (a *Analysis) tryInPlace(p part, isReplaced func(*episode) bool) bool {
	old := slices.DeleteFunc(slices.Clone(a.episodes), func(e *episode) bool { return !isReplaced(e) })
	kept := slices.DeleteFunc(slices.Clone(a.episodes), isReplaced)
	if len(old) == 0 || slices.ContainsFunc(kept, func(e *episode) bool { return e.part == p && e.to == ongoing }) {
		return false
	}
	adjusted := a.sharingWith(p, kept)
	a.adjust(slices.Concat(old, adjusted))
	saved := make([]episode, len(adjusted))
	parts := []part{}
	ahead := 0.0
	for i, e := range adjusted {
		saved[i] = *e
	}
	for _, e := range old {
		a.assume(e, -1)
		ahead = ahead - (e.score - e.gain - e.backGain + e.gainAt(a.gather(e.part), e.hazard) + a.backGain(e))
		parts = append(parts, e.part)
	}
	others := []*episode{new(a.fit(p))}
	a.assume(others[0], +1)
	others = append(others, a.grow(parts, 0)...)
	ahead += scoreOf(others)
	ahead += a.adjust(slices.Concat(others, adjusted))
	for _, gone := range parts {
		if !slices.ContainsFunc(others, func(e *episode) bool { return e.part == gone }) {
			a.closeCalls[[2]part{p, gone}], a.closeCalls[[2]part{gone, p}] = ahead, -ahead
		}
	}
	if ahead > tie && others[0].score > 0 {
		a.episodes = slices.Concat(kept, others)
		return true
	}
	for _, e := range slices.Concat(others, adjusted) {
		a.assume(e, -1)
	}
	for i, e := range adjusted {
		*e = saved[i]
	}
	for _, e := range slices.Concat(adjusted, old) {
		a.assume(e, +1)
	}
	return false
}

// sharingWith returns those of some episodes that strike a lossy path of a part.
func (a *Analysis) sharingWith(p part, episodes []*episode) []*episode {
	return slices.DeleteFunc(slices.Clone(episodes), func(e *episode) bool {
		return e.to != ongoing || !slices.ContainsFunc(a.lossy.of(p), func(i int32) bool { return slices.Contains(a.observations[i].parts, e.part) })
	})
}

// adjust refines the losses of assumed episodes in turn, and returns what that gains.
func (a *Analysis) adjust(episodes []*episode) (gain float64) {
	const rounds = 3
	for round, before := 0, -1.0; round < rounds && gain-before > 0.2 && len(episodes) > 1; round++ {
		before = gain
		for _, e := range episodes {
			a.assume(e, -1)
			terms := a.gather(e.part)
			now := e.gainAt(terms, e.hazard)
			e.score, e.gain = e.score+now-e.gain, now
			e.refine(terms)
			gain += e.gain - now
			a.assume(e, +1)
		}
	}
	return gain
}
