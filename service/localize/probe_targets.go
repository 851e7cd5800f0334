package localize

import (
	"cmp"
	"slices"
)

const (
	// In one round, a target gets enough probes to give evidencePerRound nats.
	evidencePerRound = 8
	// A suspect that is only monitored gets enough probes to lose lossesPerRound of them.
	lossesPerRound = 2.5
	// Both numbers of probes are kept within these bounds.
	minProbesPerTarget = 12
	maxProbesPerTarget = 320
	maxPaddedProbes    = 80

	maxWeakTargets        = 10
	maxAlternativesProbed = 4
	// pathsToCompare is how many paths are looked for through a target. The best of them are used.
	pathsToCompare = 20
)

// A probeTarget is a component that probes should cross.
type probeTarget struct {
	component componentID
	// additiveLoss is the loss that the component is thought to have.
	additiveLoss float64
	kind         probeKind
	// pair is the hosts between which the probes must go, or nil if any will do.
	pair *hostPair
	// maxProbes is a limit of the target's own on its probes, unless it is zero.
	maxProbes float64
	// monitorOnly says that the fault is established, and that probes are needed only to see when it clears.
	monitorOnly bool
	// isWeak says that the evidence against the component is still too weak for a hypothesis.
	isWeak bool
	// avoid lists components that the probes should not cross, so that the target can be told from them.
	avoid []componentID
	// mustAvoid rules out every path that crosses avoid[0]. Without it, such paths only rank lower.
	mustAvoid bool

	// paths lists paths through the component, the best first.
	paths []probePath
	// probes is how many probes the target gets.
	probes float64
}

// probesWanted returns how many probes the target could use, on paths where other faults add otherLoss. That is enough
// to tell the target's loss from a tenth of it, as probeSupport must.
func (t *probeTarget) probesWanted(otherLoss float64) float64 {
	probes := evidencePerRound / divergence(otherLoss+t.additiveLoss, otherLoss+t.additiveLoss/10)
	if t.monitorOnly {
		probes = lossesPerRound / toRate(t.additiveLoss)
	}
	limit := cmp.Or(t.maxProbes, maxProbesPerTarget)
	if t.kind.bytes > 0 {
		limit = min(limit, maxPaddedProbes)
	}
	return min(limit, max(minProbesPerTarget, probes))
}

// targetsWithPaths returns every target, with its paths and the number of probes that it wants.
func (a *Analysis) targetsWithPaths(config ProbeConfig) []probeTarget {
	targets := slices.Concat(a.hypothesisTargets(config), a.weakTargets(), a.victimTargets())
	var controls []probeTarget
	for i := range targets {
		target := &targets[i]
		a.findPaths(config, target)
		if !target.isWeak || len(target.paths) == 0 {
			continue
		}
		if control, isNeeded := a.controlFor(target); isNeeded {
			a.findPaths(config, &control)
			if len(control.paths) > 0 {
				control.probes = target.probes
			}
			controls = append(controls, control)
		}
	}
	return append(targets, controls...)
}

// hypothesisTargets returns the targets that test the hypotheses and their alternatives.
func (a *Analysis) hypothesisTargets(config ProbeConfig) (targets []probeTarget) {
	for _, h := range a.hypotheses {
		own := probeTarget{
			component:    h.component,
			additiveLoss: h.additiveLoss,
			kind:         a.kindToRepeat(h),
			monitorOnly:  h.confirmed,
		}

		// Only probes can show that a fault has cleared. TCP looks healthy for as long as it waits to retransmit.
		var wanted []probeTarget
		switch {
		case h.isOngoing():
			wanted = a.ongoingTargets(h, own)
		case !h.confirmed || h.sparesProbes:
		case a.probesSince(h.component, &h.scope, h.lastSlot+1) < minProbesPerTarget:
			wanted = []probeTarget{own}
		}
		for _, target := range wanted {
			targets = append(targets, a.forEachPair(h, target)...)
		}

		if h.isOngoing() && h.confirmed && len(h.pairs) > 0 {
			targets = append(targets, a.otherPairTargets(config, h, own)...)
		}
	}
	return targets
}

// ongoingTargets returns the targets for a fault that has not ended, given the one that tests its own component.
func (a *Analysis) ongoingTargets(h *hypothesis, own probeTarget) (targets []probeTarget) {
	if h.sparesProbes || a.mayBeFirewall(h) {
		own.maxProbes = minProbesPerTarget // More would tell nothing new.
		return append(a.otherKinds(h, own), own)
	}

	for _, other := range h.alternatives[:min(len(h.alternatives), maxAlternativesProbed)] {
		targets = append(targets, probeTarget{
			component:    other.component,
			additiveLoss: h.additiveLoss,
			kind:         own.kind,
			avoid:        []componentID{h.component},
			mustAvoid:    true,
		})
		own.avoid = append(own.avoid, other.component)
		if !a.areInseparable(other.component, h.component) {
			own.monitorOnly = false
		}
	}

	// A monitored fault needs no more probes if enough have crossed it in this slot and the one before.
	if !own.monitorOnly || a.probesSince(h.component, &h.scope, a.currentSlot-1) < 2*own.probesWanted(0) {
		targets = append(targets, own)
	}
	return append(targets, a.otherKinds(h, own)...)
}

// probesSince counts the probes of a scope that have crossed a candidate in a slot or after it.
func (a *Analysis) probesSince(c componentID, s *scope, slot int32) (probes float64) {
	for r := range a.residualsCrossing(c) {
		if !r.isTCP && r.slot >= slot && s.includes(r) {
			probes += r.sent()
		}
	}
	return probes
}

// areInseparable reports whether two components are a route entry and the link direction that leads straight to the
// entry's destination. They carry nearly the same packets, so probes can seldom tell them apart.
func (a *Analysis) areInseparable(x, y componentID) bool {
	route, link := a.keys[x], a.keys[y]
	if route.class != routeEntry {
		route, link = link, route
	}
	haveSameNodes := route.first == link.first && route.second == link.second
	return route.class == routeEntry && link.class == linkDirection && haveSameNodes
}

// weakTargets returns the components that best explain the losses that no hypothesis explains, the best first.
func (a *Analysis) weakTargets() (targets []probeTarget) {
	var fits []hypothesis
	for _, c := range a.candidates {
		if !a.isWorthProbingAlone(c) {
			continue
		}
		soloGain := float64(a.soloScores[c]) + a.penalty(c)
		if soloGain > minGainToProbe && a.unexplainedCost(c) > minGainToProbe {
			if h := a.searchGrid(c, scope{}, gridOptions{ongoingOnly: true}); h.gain > minGainToProbe {
				fits = append(fits, h)
			}
		}
	}

	slices.SortStableFunc(fits, func(x, y hypothesis) int { return cmp.Compare(y.score, x.score) })
	for _, h := range fits[:min(len(fits), maxWeakTargets)] {
		// The loss is halved, because an estimate from only a few losses tends to be too high.
		targets = append(targets, probeTarget{
			component:    h.component,
			additiveLoss: h.additiveLoss / 2,
			kind:         a.kindToRepeat(&h),
			isWeak:       true,
		})
	}
	return targets
}

// isWorthProbingAlone reports whether a candidate may be a weak target. A link direction gets half the probes of its
// whole link. A host needs probes of its own only if echoes to it were lost, since TCP alone would make its link a
// hypothesis first.
func (a *Analysis) isWorthProbingAlone(c componentID) bool {
	if a.keys[c].class == hostStack {
		return slices.ContainsFunc(a.byLostData.of(c), func(i int32) bool { return !a.observations[i].isTCP })
	}
	return a.keys[c].class != linkDirection
}

// controlFor returns the control experiment for a weak target whose best path also crosses a hypothesis. The control
// probes the lossiest such hypothesis on paths that avoid the weak target. Without it, most of that hypothesis's probes
// might cross the weak target, and the weak target's loss would be credited to the hypothesis.
func (a *Analysis) controlFor(weak *probeTarget) (control probeTarget, isNeeded bool) {
	// No control is needed once the hypothesis has had this many times the probes of the weak target.
	const enoughRatio = 3

	found := false
	for _, h := range a.hypotheses {
		if h.component != weak.component && h.isOngoingOn(weak.paths[0].components) &&
			!h.isSelective() && h.additiveLoss > control.additiveLoss {
			control.component = h.component
			control.additiveLoss = h.additiveLoss
			found = true
		}
	}
	if !found {
		return control, false
	}

	control.avoid = []componentID{weak.component}
	control.mustAvoid = true
	weakProbes := a.probesSince(weak.component, &scope{}, 0) + weak.probes
	return control, a.probesSince(control.component, &scope{}, 0) < enoughRatio*weakProbes
}

// findPaths gives a target its paths, the best first, and the number of probes that it wants on them.
func (a *Analysis) findPaths(config ProbeConfig, t *probeTarget) {
	if t.pair == nil {
		t.paths = a.pathsThrough(config, t.component, t.kind, pathsToCompare)
	} else {
		t.paths = a.pathsBetween(config, *t.pair, t.component, t.kind, minPathsPerTarget)
	}
	if t.mustAvoid {
		t.paths = slices.DeleteFunc(t.paths, func(path probePath) bool { return path.crosses(t.avoid[0]) })
	}
	if len(t.paths) == 0 {
		return
	}

	for i := range t.paths {
		t.paths[i].rank = a.interference(&t.paths[i], t)
	}
	sortByRank(t.paths)

	isTarget := func(c componentID) bool { return c == t.component }
	otherComponents := slices.DeleteFunc(slices.Clone(t.paths[0].components), isTarget)
	t.probes = t.probesWanted(a.ongoingLossOn(otherComponents))
}

// interference measures how much else on a path could be mistaken for a target's loss. Another fault counts the most,
// then a component to avoid, and then the return path of an echo.
func (a *Analysis) interference(path *probePath, t *probeTarget) (interference float64) {
	for _, h := range a.hypotheses {
		if h.component != t.component && h.isOngoingOn(path.components) {
			interference += 1 + h.additiveLoss
		}
	}
	for _, c := range t.avoid {
		if path.crosses(c) {
			interference += 0.5
		}
	}
	if path.Source == Echo {
		interference += 0.1
	}
	return interference
}

// limitFaintTargets gives few probes to the targets whose loss is tiny beside a suspect's. They would take the most
// probes, and their losses may be the suspect's own, which connections that moved have blamed on other paths.
func (a *Analysis) limitFaintTargets(targets []probeTarget) {
	const faintShare = 0.01

	highestRate := 0.0
	for _, h := range a.hypotheses {
		if h.isOngoing() && h.confirmed {
			highestRate = max(highestRate, toRate(h.additiveLoss))
		}
	}
	for i := range targets {
		if t := &targets[i]; !t.monitorOnly && t.additiveLoss < faintShare*highestRate {
			t.probes = min(t.probes, minProbesPerTarget)
		}
	}
}

// shareFairly divides a budget of probes among targets by max-min fairness: those that want the most are cut first.
// It leaves the targets sorted by the probes that they wanted.
func shareFairly(targets []probeTarget, budget float64) {
	slices.SortStableFunc(targets, func(x, y probeTarget) int { return cmp.Compare(x.probes, y.probes) })
	for i := range targets {
		equalShare := budget / float64(len(targets)-i)
		targets[i].probes = min(targets[i].probes, equalShare)
		budget -= targets[i].probes
	}
}
