package localize

import "math"

// While there is a suspect, coverage probes go to the components that too few packets reach. TCP has not used those
// components, or a suspect on the same paths hides their losses.
//
// The coverage of a component is the evidence, in nats, that a fault with the loss rate referenceRate would have left
// if it were on that component.
const (
	referenceRate = 0.25
	// coverageSlots is how far back observations count towards coverage.
	coverageSlots = 30
	// The chance that such a fault is still unseen is taken to be exp(-coverage/coverageScale).
	coverageScale = 4
	// A component with less than enoughCoverage is probed.
	enoughCoverage = 2 * coverageScale
	// maxCoveragePerCount caps what one observation or one order adds.
	maxCoveragePerCount = 6
	// A path whose pathValue is below minPathValue is not probed.
	minPathValue = 0.1
)

// Limits on the coverage probes of one round.
const (
	maxComponentsToCover = 80
	pathsPerComponent    = 3
	// The probes on one path are within these bounds.
	minCoverageProbes = 4
	maxCoverageProbes = 80
)

// coveragePerPacket returns the coverage that one packet gives on a path that already has an additive loss.
func coveragePerPacket(pathLoss float64) float64 {
	return divergence(pathLoss+toAdditive(referenceRate), pathLoss)
}

// measureCoverage returns the coverage of each component by componentID, or nil if there is no suspect. It counts only
// the observations since the strongest suspect began, because other faults may have begun at the same time.
func (a *Analysis) measureCoverage() []float64 {
	var strongest *hypothesis
	for _, h := range a.hypotheses {
		if h.isOngoing() && h.confirmed && (strongest == nil || h.gain > strongest.gain) {
			strongest = h
		}
	}
	if strongest == nil {
		return nil
	}

	coverage := make([]float64, len(a.keys))
	firstSlot := max(strongest.firstSlot+1, a.currentSlot-coverageSlots)
	for i := len(a.residuals) - 1; i >= 0 && a.residuals[i].slot >= firstSlot; i-- {
		r := &a.residuals[i]
		pathLoss := r.predicted + r.slack

		// TCP shows that a path loses packets, but hardly how many. So it covers nothing on a path that is lossy.
		if r.isTCP && pathLoss >= referenceRate/20 {
			continue
		}
		added := min(maxCoveragePerCount, r.sent()*coveragePerPacket(pathLoss))
		for _, c := range a.observations[i].components {
			coverage[c] += added
		}
	}
	return coverage
}

// coverageProbes spends a budget of probes on the paths that have the most value for each probe.
func (a *Analysis) coverageProbes(config ProbeConfig, coverage []float64, budget int) (orders []ProbeOrder) {
	paths := a.pathsThroughUncovered(config, coverage, budget)

	// The search for paths may have registered new components.
	coverage = append(coverage, make([]float64, len(a.keys)-len(coverage))...)

	for i := range paths {
		path := &paths[i]
		probesNeeded := coverageScale / coveragePerPacket(a.ongoingLossOn(path.components))
		path.Sent = math.Ceil(min(maxCoverageProbes, max(minCoverageProbes, probesNeeded)))
		path.rank = -a.pathValue(path, coverage) / path.Sent
	}
	sortByRank(paths)

	// Each path that is chosen lowers the value of the paths that overlap it. There is no need to sort again: it is
	// enough to skip a path that has lost half of its value.
	for _, path := range paths {
		initialValue := -path.rank * path.Sent
		isStillUseful := a.pathValue(&path, coverage) >= max(minPathValue, initialValue/2)
		if !isStillUseful || int(path.Sent) > budget {
			continue
		}
		added := a.coverageFrom(&path)
		for _, c := range path.components {
			coverage[c] += added
		}
		orders = append(orders, path.ProbeOrder)
		budget -= int(path.Sent)
	}
	return orders
}

// pathsThroughUncovered returns a few paths through each of a random sample of the components that lack coverage.
func (a *Analysis) pathsThroughUncovered(config ProbeConfig, coverage []float64, budget int) (paths []probePath) {
	var uncovered []componentID
	for c := range coverage {
		// A host's stack is behind no other component, and its echoes would blur the reverse paths.
		if coverage[c] < enoughCoverage && a.keys[c].class != hostStack {
			uncovered = append(uncovered, componentID(c))
		}
	}
	config.Random.Shuffle(len(uncovered), func(i, j int) { uncovered[i], uncovered[j] = uncovered[j], uncovered[i] })

	sampleSize := min(len(uncovered), maxComponentsToCover, budget/minCoverageProbes)
	for _, c := range uncovered[:sampleSize] {
		paths = append(paths, a.pathsThrough(config, c, probeKind{}, pathsPerComponent)...)
	}
	return paths
}

// coverageFrom returns the coverage that a path's probes would add to each component on the path.
func (a *Analysis) coverageFrom(path *probePath) float64 {
	return min(maxCoveragePerCount, path.Sent*coveragePerPacket(a.ongoingLossOn(path.components)))
}

// pathValue returns how many unseen faults a path's probes are expected to reveal, if every component had a fault.
func (a *Analysis) pathValue(path *probePath, coverage []float64) float64 {
	unseenFaults := 0.0
	for _, c := range path.components {
		unseenFaults += math.Exp(-coverage[c] / coverageScale)
	}
	chanceToReveal := -math.Expm1(-(a.coverageFrom(path) / coverageScale))
	return unseenFaults * chanceToReveal
}
