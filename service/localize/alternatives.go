package localize

import (
	"cmp"
	"maps"
	"slices"
)

// These margins are differences of score, in nats.
const (
	// An alternative within reportMargin of a suspect is named beside it. It is more than a hundredth as likely.
	reportMargin = 4.6
	// An alternative within probeMargin is probed.
	probeMargin = 10
)

// An alternative is a component that would explain the same losses as a hypothesis does.
type alternative struct {
	component componentID
	// scoreGap is how much lower the alternative scores than the hypothesis.
	scoreGap float64
}

// findAlternatives gives an assumed hypothesis its alternatives within probeMargin.
func (a *Analysis) findAlternatives(h *hypothesis) {
	a.retract(h)
	defer a.assume(h)

	score := a.fit(h.component).score
	for _, c := range a.competitors(h) {
		if a.scoreBound(c) > score-probeMargin {
			if gap := score - a.fit(c).score; gap < probeMargin {
				h.alternatives = append(h.alternatives, alternative{component: c, scoreGap: gap})
			}
		}
	}

	// A margin from tryReplacing is the better measure, because there the other hypotheses could adjust to each choice.
	comparePairs := func(x, y [2]componentID) int { return slices.Compare(x[:], y[:]) }
	for _, pair := range slices.SortedFunc(maps.Keys(a.swapMargins), comparePairs) {
		if gap := a.swapMargins[pair]; pair[0] == h.component && gap < probeMargin {
			other := pair[1]
			h.alternatives = slices.DeleteFunc(h.alternatives, func(x alternative) bool { return x.component == other })
			h.alternatives = append(h.alternatives, alternative{component: other, scoreGap: gap})
		}
	}

	slices.SortStableFunc(h.alternatives, func(x, y alternative) int { return cmp.Compare(x.scoreGap, y.scoreGap) })
}
