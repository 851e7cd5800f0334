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
		kept = append(kept, &e)
		changed = changed || e.hazard > 1.25*old.hazard || old.hazard > 1.25*e.hazard
	}
	a.episodes = kept
	return changed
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
	for _, pair := range slices.SortedFunc(maps.Keys(a.closeCalls), func(x, y [2]part) int { return slices.Compare(x[:], y[:]) }) {
		if behind := a.closeCalls[pair]; pair[0] == e.part && behind < probeMargin {
			e.rivals = append(slices.DeleteFunc(e.rivals, func(r rival) bool { return r.part == pair[1] }), rival{pair[1], behind})
		}
	}
	slices.SortStableFunc(e.rivals, func(x, y rival) int { return cmp.Compare(x.behind, y.behind) })
}
