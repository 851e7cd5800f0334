package localize

import (
	"maps"
	"math"
	"slices"
)

// The smallest probes are bare headers, of smallestIPv4Probe bytes. Any probe of up to maxSmallProbe counts as one.
const (
	smallestIPv4Probe = 40
	maxSmallProbe     = 64
)

// SizeBand is a range of packet sizes that a suspect loses at about the same rate.
type SizeBand struct {
	// MinBytes and MaxBytes are the lengths of the smallest and the largest IP packet that were tried in the range.
	MinBytes int `json:"min_bytes"`
	MaxBytes int `json:"max_bytes"`
	// Probes is how many were sent in the range, and Loss the share of them that were lost.
	Probes float64 `json:"probes"`
	Loss   float64 `json:"loss"`
}

// A sizeTally sums the probes of a range of sizes.
type sizeTally struct {
	minBytes, maxBytes int
	sent, lost         float64
}

// probesBySize sums, for each size in ascending order, the probes that tell of a hypothesis's loss. Those are the
// probes that met neither a queue nor a comparable fault.
func (a *Analysis) probesBySize(h *hypothesis) (tallies []sizeTally) {
	bySize := map[int]sizeTally{}
	for i := range a.positionsCrossing(h.component) {
		o := &a.observations[i]
		r := &a.residuals[i]
		crossesOther := slices.ContainsFunc(a.hypotheses, func(other *hypothesis) bool {
			isComparable := other.confirmed && other.additiveLoss > h.additiveLoss/10
			isElsewhere := a.undirected(other.component) != a.undirected(h.component)
			return isComparable && isElsewhere && other.hits(r) && slices.Contains(o.components, other.component)
		})
		if o.isTCP || !a.isPastStart(h, r) || !h.spans(r) || !h.includesAnySize(r) || crossesOther {
			continue
		}
		size := max(smallestIPv4Probe, int(o.probeBytes))
		tally := bySize[size]
		bySize[size] = sizeTally{
			minBytes: size,
			maxBytes: size,
			sent:     tally.sent + float64(o.calmSent()),
			lost:     tally.lost + float64(o.minLost),
		}
	}
	for _, size := range slices.Sorted(maps.Keys(bySize)) {
		if bySize[size].sent > 0 {
			tallies = append(tallies, bySize[size])
		}
	}
	return tallies
}

// difference returns the evidence, in nats, that two tallies have different loss rates.
func difference(x, y sizeTally) float64 {
	logLikelihood := func(lost, sent float64) float64 { return float64(newBinomial(lost, sent).maxLogLikelihood) }
	return logLikelihood(x.lost, x.sent) + logLikelihood(y.lost, y.sent) - logLikelihood(x.lost+y.lost, x.sent+y.sent)
}

// mergeAlike merges neighbouring tallies, the most alike first, until all that are left differ clearly.
func mergeAlike(tallies []sizeTally) []sizeTally {
	const minDifference = 7 // nats

	tallies = slices.Clone(tallies)
	for len(tallies) > 1 {
		closest := 0
		for i := range len(tallies) - 1 {
			if difference(tallies[i], tallies[i+1]) < difference(tallies[closest], tallies[closest+1]) {
				closest = i
			}
		}
		next := tallies[closest+1]
		if difference(tallies[closest], next) >= minDifference {
			break
		}
		tallies[closest].maxBytes = next.maxBytes
		tallies[closest].sent += next.sent
		tallies[closest].lost += next.lost
		tallies = slices.Delete(tallies, closest+1, closest+2)
	}
	return tallies
}

// sizeBands returns a hypothesis's loss by the size of packets, or nil if the size makes no difference.
func (a *Analysis) sizeBands(h *hypothesis) (bands []SizeBand) {
	// A size that has had only a few probes would join either neighbour by chance.
	const minExpectedLosses = 4
	hasTooFew := func(t sizeTally) bool { return t.sent*toRate(h.additiveLoss) < minExpectedLosses }
	for _, t := range mergeAlike(slices.DeleteFunc(a.probesBySize(h), hasTooFew)) {
		band := SizeBand{MinBytes: t.minBytes, MaxBytes: t.maxBytes, Probes: t.sent, Loss: t.lost / t.sent}
		bands = append(bands, band)
	}
	if len(bands) < 2 {
		return nil
	}
	return bands
}

// sizesToTry returns the sizes of probes that will tell more exactly which sizes a hypothesis hits. They are the sizes
// that have had too few probes, and sizes in each gap between two that lose very differently.
func (a *Analysis) sizesToTry(h *hypothesis) (sizes []int) {
	const enoughLosses, minRatio, stepsPerGap, maxSizes = 8, 15, 4, 4

	tallies := a.probesBySize(h)
	enough := math.Ceil(enoughLosses / toRate(h.additiveLoss))
	for _, t := range tallies {
		if t.sent < enough {
			sizes = append(sizes, t.minBytes)
		}
	}

	tallies = slices.DeleteFunc(tallies, func(t sizeTally) bool { return t.sent < enough })
	bands := mergeAlike(tallies)
	for i := 1; i < len(bands); i++ {
		below := bands[i-1]
		above := bands[i]
		// Only a sharp step is worth narrowing down. One more loss keeps a short run of luck from looking like one.
		belowRate := (below.lost + 1) / below.sent
		aboveRate := (above.lost + 1) / above.sent
		if max(belowRate, aboveRate) < minRatio*min(belowRate, aboveRate) {
			continue
		}
		for step := 1; step < stepsPerGap; step++ {
			size := below.maxBytes + (above.minBytes-below.maxBytes)*step/stepsPerGap
			if size > max(below.maxBytes, maxSmallProbe) && !slices.Contains(sizes, size) {
				sizes = append(sizes, size)
			}
		}
	}
	return sizes[max(0, len(sizes)-maxSizes):]
}
