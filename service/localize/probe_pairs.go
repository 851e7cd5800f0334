package localize

import (
	"maps"
	"slices"

	"volur/topo/predict"
)

// maxPairsPerRound is the most pairs of hosts that get probes of their own for any one purpose.
const maxPairsPerRound = 6

// forEachPair returns a target as it is if a hypothesis hits all pairs of hosts. Otherwise it returns a copy for each
// of some of the hypothesis's pairs, which take turns.
func (a *Analysis) forEachPair(h *hypothesis, target probeTarget) (targets []probeTarget) {
	if len(h.pairs) == 0 {
		return []probeTarget{target}
	}
	for i := range min(len(h.pairs), maxPairsPerRound) {
		target.pair = &h.pairs[(int(max(0, a.currentSlot))*maxPairsPerRound+i)%len(h.pairs)]
		targets = append(targets, target)
	}
	return targets
}

// victimTargets returns targets for the pairs of hosts that have lately had heavy losses which no hypothesis explains.
// Probes between other hosts would miss a fault on those pairs alone. Both directions are probed, since TCP cannot tell
// lost data from lost ACKs. A lost echo is repeated as well, since nothing else tests the host that answers.
func (a *Analysis) victimTargets() (targets []probeTarget) {
	const recentSlots, minCost, minRate = 8, 4, 0.1

	costs := map[hostPair]float64{}
	latest := map[hostPair]int{}
	for i := len(a.residuals) - 1; i >= 0 && a.residuals[i].slot >= a.currentSlot-recentSlots; i-- {
		r := &a.residuals[i]
		if r.isLossy() && !r.isSaturated() && float64(r.high.lost) >= minRate*r.sent() {
			costs[r.pair] += r.cost
			latest[r.pair] = max(latest[r.pair], i)
		}
	}

	worstFirst := func(x, y hostPair) int { return compareThen(costs[y], costs[x], latest[y], latest[x]) }
	pairs := slices.SortedFunc(maps.Keys(costs), worstFirst)
	for _, pair := range pairs[:min(len(pairs), maxPairsPerRound/2)] {
		if costs[pair] < minCost {
			break
		}
		o := &a.observations[latest[pair]]
		target := probeTarget{
			component:    a.directions[o.directions[len(o.directions)/2]],
			additiveLoss: 1,
			kind:         probeKind{bytes: int(o.probeBytes), ipv6: o.ipv6},
			pair:         &pair,
		}
		if o.isEcho {
			target.component = a.nodes[pair.dst].downlink.direction
		}
		reverse := target
		reverse.component = a.nodes[pair.src].downlink.direction
		reverse.pair = new(pair.reversed())
		targets = append(targets, target, reverse)
		if o.isEcho {
			target.component = a.nodes[pair.dst].stack
			targets = append(targets, target)
		}
	}
	return targets
}

// otherPairTargets returns targets for more pairs that a hypothesis on some pairs of hosts may hit. They share a host
// with one of its pairs, and nothing has tested them on its component since it began.
func (a *Analysis) otherPairTargets(config ProbeConfig, h *hypothesis, own probeTarget) (targets []probeTarget) {
	const maxTries = 8 * maxPairsPerRound

	isTried := map[hostPair]bool{}
	for r := range a.residualsCrossing(h.component) {
		// TCP that loses does not show whether it is the data or the ACKs that are hit.
		if r.slot > h.firstSlot && (!r.isTCP || !r.isLossy()) {
			isTried[r.pair] = true
		}
	}

	hosts := predict.TopologyOf(config.Network).Hosts
	known := h.pairs[config.Random.IntN(len(h.pairs))]
	start := config.Random.IntN(len(hosts))
	tries := 0
	for i := 0; i < len(hosts) && tries < maxTries && len(targets) < maxPairsPerRound; i++ {
		other := a.nodeID(hosts[(start+i)%len(hosts)].Name)
		for _, pair := range []hostPair{{src: known.src, dst: other}, {src: other, dst: known.dst}, known.reversed()} {
			if isTried[pair] || pair.src == pair.dst {
				continue
			}
			isTried[pair] = true
			tries++
			if len(a.pathsBetween(config, pair, h.component, own.kind, 1)) > 0 {
				target := own
				target.monitorOnly = false
				target.pair = &pair
				targets = append(targets, target)
			}
		}
	}
	return targets
}
