package localize

import (
	"cmp"
	"maps"
	"slices"
)

// fitSelective returns the best hypothesis on a candidate that hits only some packets. It is given the best that hits
// all, and the best that hits only TCP.
func (a *Analysis) fitSelective(broad, tcpOnly hypothesis) hypothesis {
	c := broad.component
	best := tcpOnly
	try := func(s scope) {
		if !s.isSelective() {
			return
		}
		if h := a.searchGrid(c, s, gridOptions{}); h.score > best.score {
			best = h
		}
	}

	// TCP's loss tells which probes are hit. Where there is no TCP, the mean loss of the probes must do.
	seed := &broad
	if tcpOnly.gain > broad.gain {
		seed = &tcpOnly
	}
	if seed.gain > minGainToProbe {
		try(a.narrowScope(seed))
	}
	if broad.gain > minGainToProbe && a.hasLostPadded(c) {
		// A mean over all sizes is too low to show that the smallest are spared.
		const aboveMean = 3
		broad.additiveLoss *= aboveMean
		try(a.narrowScope(&broad))
	}
	if a.isOnOddPair != nil && a.isOnOddPair[c] {
		try(scope{pairs: a.lossyPairs(c)})
	}
	return best
}

func (a *Analysis) hasLostPadded(c componentID) bool {
	return slices.ContainsFunc(a.byLostData.of(c), func(i int32) bool {
		return isPadded(&a.observations[i]) && a.observations[i].minLost > 0
	})
}

// A familyGain is what a hypothesis gains on the packets of one family.
type familyGain struct {
	tcp float64
	// probes is by the probes' size.
	probes map[uint16]float64
}

// narrowScope returns the scope without the sizes, the family and the kind of packets that speak against a hypothesis.
func (a *Analysis) narrowScope(h *hypothesis) (s scope) {
	gains := map[bool]*familyGain{false: {probes: map[uint16]float64{}}, true: {probes: map[uint16]float64{}}}
	for r, crossings := range a.residualsCrossing(h.component) {
		if !h.spans(r) || r.isSaturated() {
			continue
		}
		gain := r.cost - r.costWith(crossings*h.additiveLoss)
		if r.isTCP {
			gains[r.ipv6].tcp += gain
		} else {
			gains[r.ipv6].probes[r.probeBytes] += gain
		}
	}

	// The sizes are judged in the family that is hit the most, as the other may be spared.
	bestGain := func(g *familyGain) float64 {
		_, _, probes := bestSizes(g.probes)
		return max(0, g.tcp) + probes
	}
	isIPv6 := bestGain(gains[true]) > bestGain(gains[false])
	hit := gains[isIPv6]
	other := gains[!isIPv6]

	minBytes, maxBytes, gain := bestSizes(hit.probes)
	if gain > 0 && gain > hit.probeGain(&s)+sizePenalty {
		s.minBytes = minBytes
		s.maxBytes = maxBytes
	}
	s.sparesProbes = gain <= 0 && hit.probeGain(&s) < -sparesProbesPenalty
	s.sparesTCP = hit.tcp < -sparesTCPPenalty

	otherGain := other.probeGain(&s)
	if !s.sparesTCP {
		otherGain += other.tcp
	}
	if otherGain < -familyPenalty {
		s.sparesIPv4 = isIPv6
		s.sparesIPv6 = !isIPv6
	}
	return s
}

// probeGain returns the gain on the probes that a scope includes.
func (g *familyGain) probeGain(s *scope) (gain float64) {
	for _, size := range slices.Sorted(maps.Keys(g.probes)) {
		if !s.sparesProbes && s.includesSize(&residual{probeBytes: size}) {
			gain += g.probes[size]
		}
	}
	return gain
}

// bestSizes returns the range of sizes with the highest total gain. A limit is zero if no size beyond it was tried.
func bestSizes(gainBySize map[uint16]float64) (minBytes, maxBytes uint16, gain float64) {
	sizes := slices.Sorted(maps.Keys(gainBySize))
	var search intervalSearch
	for i, size := range sizes {
		search.slotGain = gainBySize[size]
		search.endSlot(int32(i))
	}
	if search.bestGain > 0 && search.bestFirst > 0 {
		minBytes = sizes[search.bestFirst]
	}
	if search.bestGain > 0 && int(search.bestLast) < len(sizes)-1 {
		maxBytes = max(1, sizes[search.bestLast])
	}
	return minBytes, maxBytes, search.bestGain
}

// compareThen compares two values, and breaks a tie with two others.
func compareThen[A, B cmp.Ordered](x, y A, xTie, yTie B) int {
	return cmp.Or(cmp.Compare(x, y), cmp.Compare(xTie, yTie))
}
