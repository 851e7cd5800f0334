package localize

import (
	"math"
	"slices"
)

// searchOddPairs looks for faults that hit only some pairs of hosts. It is called once the faults that hit all pairs
// have been found, and considers only the odd pairs, which those explain badly. To consider all would take too long.
func (a *Analysis) searchOddPairs() {
	a.isOddPair = a.pairsWithSurplus()

	// A hypothesis that rests on a few pairs is taken back, to compete with a fault on just those pairs.
	a.hypotheses = slices.DeleteFunc(a.hypotheses, func(h *hypothesis) bool {
		pairs := a.mainPairs(h)
		for _, pair := range pairs {
			a.isOddPair[pair] = true
		}
		if len(pairs) > 0 {
			a.retract(h)
		}
		return len(pairs) > 0
	})
	if len(a.isOddPair) == 0 {
		return
	}

	a.isOnOddPair = make([]bool, len(a.keys))
	for i := range a.observations {
		if o := &a.observations[i]; o.maxLost > 0 && a.isOddPair[o.hostPair] {
			for _, c := range o.components {
				a.isOnOddPair[c] = true
			}
		}
	}
	if added := a.assumeGreedily(a.candidates, 0); len(added) > 0 {
		a.hypotheses = append(a.hypotheses, added...)
		a.search()
	}
}

// pairsWithSurplus marks the pairs of hosts that lose more than the hypotheses explain.
func (a *Analysis) pairsWithSurplus() map[hostPair]bool {
	costs := map[hostPair]float64{}
	hasSurplus := map[hostPair]bool{}
	for i := range a.residuals {
		r := &a.residuals[i]
		if float64(r.low.estimate) > r.predicted && a.tellsOfPair(int32(i)) {
			costs[r.pair] += r.cost
			if costs[r.pair] > pairPenalty {
				hasSurplus[r.pair] = true
			}
		}
	}
	return hasSurplus
}

// mainPairs returns the pairs of hosts that have lost nearly all the probes of a hypothesis, if they are few or the
// others are clearly spared. The probes of a fault that hits all pairs are lost on many, and on each alike.
func (a *Analysis) mainPairs(h *hypothesis) []hostPair {
	const minLost, minShareEach, minShareOfAll = 6, 0.2, 0.8
	// The others are spared if the hypothesis expects them to lose minDue probes or more, and they lose less than
	// sparedShare of that.
	const minDue, sparedShare = 12, 0.2

	byPair := map[hostPair]probeTally{}
	var all probeTally
	for _, i := range a.byData.of(h.component) {
		if o := &a.observations[i]; !o.isTCP && h.hits(&a.residuals[i]) {
			tally := byPair[o.hostPair]
			tally.add(o)
			byPair[o.hostPair] = tally
			all.add(o)
		}
	}

	few, others := pairsLosing(byPair, max(minLost, minShareEach*all.calmLost))
	if others.calmLost <= (1-minShareOfAll)*all.calmLost {
		return few
	}
	many, others := pairsLosing(byPair, minLost)
	due := others.calmSent * toRate(h.additiveLoss)
	if others.calmLost <= (1-minShareOfAll)*all.calmLost && due >= minDue && others.calmLost < sparedShare*due {
		return many
	}
	return nil
}

// pairsLosing returns the pairs that have lost at least minLost calm probes, and the sum of the other pairs' probes.
func pairsLosing(byPair map[hostPair]probeTally, minLost float64) (pairs []hostPair, others probeTally) {
	for pair, tally := range byPair {
		if tally.calmLost >= minLost {
			pairs = append(pairs, pair)
		} else {
			others.calmSent += tally.calmSent
			others.calmLost += tally.calmLost
		}
	}
	return pairs, others
}

// pairLosses holds the additive losses that lossyPairs tries. A smaller loss on one pair cannot be told from bad luck
// among so many pairs.
var pairLosses = [...]float64{0.06, 0.35, 2.3}

// lossyPairs returns the pairs of hosts that lose enough through a candidate for a fault on each pair alone, in order.
func (a *Analysis) lossyPairs(c componentID) (pairs []hostPair) {
	searches := map[hostPair]*[len(pairLosses)]intervalSearch{}
	for _, pair := range a.costlyPairs(c) {
		searches[pair] = new([len(pairLosses)]intervalSearch)
	}
	if len(searches) == 0 {
		return nil
	}

	for r, crossings := range a.residualsCrossing(c) {
		if search := searches[r.pair]; search != nil && !r.isSaturated() {
			for i, additive := range pairLosses {
				search[i].slotGain = r.cost - r.costWith(crossings*additive)
				search[i].endSlot(r.slot)
			}
		}
	}

	// A pair that has recovered is left out, unless all have. Then they make a fault that has ended.
	var recovered []hostPair
	for pair, search := range searches {
		openGain := math.Inf(-1)
		bestGain := 0.0
		for i := range search {
			openGain = max(openGain, search[i].openGain)
			bestGain = max(bestGain, search[i].bestGain)
		}
		if openGain > max(pairPenalty, bestGain-endPenalty) {
			pairs = append(pairs, pair)
		} else if bestGain > pairPenalty {
			recovered = append(recovered, pair)
		}
	}
	if len(pairs) == 0 {
		pairs = recovered
	}
	slices.SortFunc(pairs, comparePairs)
	return pairs
}

// tellsOfPair reports whether the observation at a position has losses that may be those of its pair of hosts. An echo
// goes both ways, so it does not tell which of two pairs lost it.
func (a *Analysis) tellsOfPair(i int32) bool {
	r := &a.residuals[i]
	// Through a switch that loses much, two hosts of one rack may also fail to resolve each other's addresses.
	mayLackNeighbour := len(a.observations[i].directions) == 2 && r.predicted > saturatingLoss
	return r.isLossy() && !r.isSaturated() && !a.observations[i].isEcho && !mayLackNeighbour
}

// costlyPairs returns the odd pairs of hosts whose losses through a candidate have a cost above pairPenalty.
func (a *Analysis) costlyPairs(c componentID) (pairs []hostPair) {
	costs := map[hostPair]float64{}
	probeCosts := map[hostPair]float64{}
	for _, i := range a.byLostData.of(c) {
		r := &a.residuals[i]
		if !a.tellsOfPair(i) || !a.isOddPair[r.pair] {
			continue
		}
		costs[r.pair] += r.cost
		if !r.isTCP {
			probeCosts[r.pair] += r.cost
		}
	}
	for pair, cost := range costs {
		losesOnlyACKs := probeCosts[pair] <= probeCap && probeCosts[pair.reversed()] > probeCap
		if cost > pairPenalty && !losesOnlyACKs {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

func comparePairs(x, y hostPair) int { return compareThen(x.src, y.src, x.dst, y.dst) }
