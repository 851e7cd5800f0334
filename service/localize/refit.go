package localize

import "slices"

const (
	// scoreTolerance is the difference within which two scores count as equal.
	scoreTolerance = 0.01
	// significantFactor is how much a refit must change a loss by to call for another pass of the search.
	significantFactor = 1.25
)

// refitAll fits each hypothesis again while the others are assumed. It drops a hypothesis that no longer has a positive
// score, and replaces one that other components beat. It reports whether anything changed significantly.
func (a *Analysis) refitAll() (changed bool) {
	var kept []*hypothesis
	for _, old := range a.hypotheses {
		if !old.isOngoing() && old.refitted {
			kept = append(kept, old)
			continue
		}

		a.retract(old)
		h := a.fit(old.component)
		replacements := a.assumeGreedily(a.competitors(&h), h.score)
		if h.score <= 0 || totalScore(replacements) > h.score+scoreTolerance {
			kept = append(kept, replacements...)
			changed = true
			continue
		}

		for _, replacement := range replacements {
			a.retract(replacement)
		}
		h.refitted = true
		a.assume(&h)
		kept = append(kept, &h)

		if h.additiveLoss > significantFactor*old.additiveLoss || old.additiveLoss > significantFactor*h.additiveLoss {
			changed = true
		}
	}
	a.hypotheses = kept
	return changed
}

// competitors returns the other candidates that could explain much of the loss that a hypothesis explains, because they
// are on the same lossy paths. The hypothesis must not be assumed.
func (a *Analysis) competitors(h *hypothesis) (competitors []componentID) {
	sharedCosts := map[componentID]float64{}
	for _, i := range a.byLostData.of(h.component) {
		if r := &a.residuals[i]; r.isLossy() && !r.isSaturated() && h.hits(r) {
			for _, c := range a.observations[i].components {
				sharedCosts[c] += r.cost
			}
		}
	}

	// A competitor must share half of a small gain, or an eighth of a large one.
	threshold := max(h.gain/8, min(h.gain/2, probeMargin/2))
	for c, cost := range sharedCosts {
		if a.isCandidate[c] && c != h.component && cost > threshold {
			competitors = append(competitors, c)
		}
	}
	slices.Sort(competitors)
	return competitors
}
