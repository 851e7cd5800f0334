package localize

import (
	"maps"
	"slices"
)

// mergeAtSwitches tries each switch in place of the hypotheses on its links and route entries, and reports whether any
// switch was better.
//
// The greedy search can miss a faulty switch. If other faults hide the losses on all its links but one, the switch
// looks just like a fault on that link.
func (a *Analysis) mergeAtSwitches() (changed bool) {
	// A switch is tried only if its solo score is over this share of the highest gain that it would replace.
	const minScoreShare = 0.8

	highestGains := map[nodeID]float64{}
	for _, h := range a.hypotheses {
		for _, node := range a.mergeNodes(h) {
			highestGains[node] = max(highestGains[node], h.gain)
		}
	}

	for _, node := range slices.Sorted(maps.Keys(highestGains)) {
		sw, isSwitch := a.idByKey[componentKey{first: node, class: wholeSwitch}]
		if isSwitch && a.isCandidate[sw] && float64(a.soloScores[sw]) > minScoreShare*highestGains[node] {
			isAtSwitch := func(h *hypothesis) bool { return slices.Contains(a.mergeNodes(h), node) }
			if a.tryReplacing(isAtSwitch, sw) {
				changed = true
			}
		}
	}
	return changed
}

// mergeNodes returns the nodes that a hypothesis could be merged into: the ends of its link, or the switch of its route
// entry. It returns nil for a hypothesis that has ended or is on a whole switch or a host.
func (a *Analysis) mergeNodes(h *hypothesis) []nodeID {
	key := a.keys[h.component]
	switch {
	case key.class == wholeSwitch || key.class == hostStack || !h.isOngoing():
		return nil
	case key.class == routeEntry:
		return []nodeID{key.first}
	default:
		return []nodeID{key.first, key.second}
	}
}

// tryReplacing tries a hypothesis on component c in place of the hypotheses that isReplaced selects. It keeps whichever
// set has the higher total score, notes the difference in swapMargins, and reports whether it made the change.
func (a *Analysis) tryReplacing(isReplaced func(*hypothesis) bool, c componentID) bool {
	old := slices.DeleteFunc(slices.Clone(a.hypotheses), func(h *hypothesis) bool { return !isReplaced(h) })
	kept := slices.DeleteFunc(slices.Clone(a.hypotheses), isReplaced)
	isAlreadyNamed := slices.ContainsFunc(kept, func(h *hypothesis) bool { return h.component == c && h.isOngoing() })
	if len(old) == 0 || isAlreadyNamed {
		return false
	}

	// For a fair comparison, the hypotheses that share lossy paths with c adjust their losses to each set in turn.
	overlapping := a.sharingLossyPaths(c, kept)
	a.refineTogether(slices.Concat(old, overlapping))
	saved := make([]hypothesis, len(overlapping))
	for i, h := range overlapping {
		saved[i] = *h
	}

	// Take the old hypotheses away.
	margin := 0.0
	var oldComponents []componentID
	for _, h := range old {
		a.retract(h)
		margin -= a.rescore(h)
		oldComponents = append(oldComponents, h.component)
	}

	// Assume the new hypothesis, and then any on the old components that still have a positive score.
	replacement := a.fit(c)
	a.assume(&replacement)
	replacements := append([]*hypothesis{&replacement}, a.assumeGreedily(oldComponents, 0)...)
	margin += totalScore(replacements)
	margin += a.refineTogether(slices.Concat(replacements, overlapping))

	for _, other := range oldComponents {
		if !slices.ContainsFunc(replacements, func(h *hypothesis) bool { return h.component == other }) {
			a.swapMargins[[2]componentID{c, other}] = margin
			a.swapMargins[[2]componentID{other, c}] = -margin
		}
	}
	if margin > scoreTolerance && replacement.score > 0 {
		a.hypotheses = slices.Concat(kept, replacements)
		return true
	}

	// The old set was better, so restore it.
	for _, h := range slices.Concat(replacements, overlapping) {
		a.retract(h)
	}
	for i, h := range overlapping {
		*h = saved[i]
	}
	for _, h := range slices.Concat(overlapping, old) {
		a.assume(h)
	}
	return false
}

// rescore returns the score that a hypothesis has against the present residuals. It must not be assumed.
func (a *Analysis) rescore(h *hypothesis) float64 {
	withoutGains := h.score - h.gain - h.ackGain
	gain := h.gainAt(a.termsOf(h.component, &h.scope), h.additiveLoss)
	return withoutGains + gain + a.ackGain(h)
}

// sharingLossyPaths returns the ongoing hypotheses, of those given, that are on a lossy path through component c.
func (a *Analysis) sharingLossyPaths(c componentID, hypotheses []*hypothesis) (sharing []*hypothesis) {
	for _, h := range hypotheses {
		crossesHypothesis := func(i int32) bool { return slices.Contains(a.observations[i].components, h.component) }
		if h.isOngoing() && slices.ContainsFunc(a.byLostData.of(c), crossesHypothesis) {
			sharing = append(sharing, h)
		}
	}
	return sharing
}

// refineTogether refines the losses of some assumed hypotheses by coordinate ascent: one at a time, while the others
// stay fixed. It returns how much that gains in all.
func (a *Analysis) refineTogether(hypotheses []*hypothesis) (improvement float64) {
	const maxRounds, minImprovement = 3, 0.2
	if len(hypotheses) < 2 {
		return 0
	}
	for range maxRounds {
		before := improvement
		for _, h := range hypotheses {
			a.retract(h)
			terms := a.termsOf(h.component, &h.scope)
			unrefinedGain := h.gainAt(terms, h.additiveLoss)
			h.setGain(unrefinedGain)
			h.refineLoss(terms)
			improvement += h.gain - unrefinedGain
			a.assume(h)
		}
		if improvement-before <= minImprovement {
			break
		}
	}
	return improvement
}
