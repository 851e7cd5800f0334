package localize

import (
	"math"
	"slices"
)

// fullSize stands for the largest packet that a path takes.
const fullSize = math.MaxUint16

// A probeKind is the form of some probes.
type probeKind struct {
	// bytes is the length of the IP packet, or fullSize. It is 0 for the smallest.
	bytes int
	ipv6  bool
	// echo asks for an answer even from a host that has hostd. It implies IPv4.
	echo bool
}

func (k probeKind) withBytes(bytes int) probeKind {
	k.bytes = bytes
	if bytes <= maxSmallProbe {
		k.bytes = 0
	}
	return k
}

// kindToRepeat returns the kind of probe that is likeliest to show a hypothesis's loss again. That is the kind that it
// last lost. If it has lost only TCP, it is the smallest probe of TCP's family.
func (a *Analysis) kindToRepeat(h *hypothesis) (kind probeKind) {
	isFound := false
	for _, i := range slices.Backward(a.byLostData.of(h.component)) {
		o := &a.observations[i]
		if o.minLost == 0 || !h.hits(&a.residuals[i]) || o.isTCP && isFound {
			continue
		}
		kind = probeKind{bytes: int(o.probeBytes), ipv6: o.ipv6} // An echo's loss is better placed by one-way probes.
		isFound = true
		if !o.isTCP {
			break
		}
	}
	return kind
}

// otherKinds returns the targets that test a hypothesis with other sizes than its own target does.
func (a *Analysis) otherKinds(h *hypothesis, own probeTarget) (targets []probeTarget) {
	add := func(bytes int, maxProbes float64) {
		target := own
		target.kind = own.kind.withBytes(bytes)
		target.monitorOnly = false
		target.maxProbes = maxProbes
		targets = append(targets, target)
	}

	// Small probes time the queue, and show whether the size matters.
	rate := toRate(h.additiveLoss)
	smallest := a.probesOf(h, isSmallest)
	if own.kind.bytes > 0 && (!h.confirmed || !h.limitsSizes()) {
		add(0, maxProbesPerTarget)
	}

	// Large probes cost far more, so they are sent only once small probes have clearly been spared.
	const clearLosses, enoughLosses = 3, 8
	sparesSmallest := smallest.sent*rate >= clearLosses && smallest.lost < smallest.sent*rate/clearLosses
	if own.kind.bytes == 0 && (sparesSmallest || h.sparesProbes) {
		if a.probesOf(h, isPadded).calmSent*rate < enoughLosses {
			add(fullSize, maxPaddedProbes)
		} else {
			add(sizeForSlot(a.currentSlot), minProbesPerTarget)
		}
	}

	if h.confirmed && h.limitsSizes() {
		for _, bytes := range a.sizesToTry(h) {
			add(bytes, maxPaddedProbes)
		}
	}
	return targets
}

// sizeForSlot goes through some sizes in turn, for a loss that may hit only those in the middle.
func sizeForSlot(slot int32) int {
	sizes := [...]int{fullSize, 600, 200, 1000, fullSize, 400, 100, 800, 1200}
	return sizes[int(max(0, slot))%len(sizes)]
}

// limitAtQueues gives few probes to the targets that have lately had a queue. Most of their probes would tell nothing,
// and large ones would take room from the traffic.
func (a *Analysis) limitAtQueues(targets []probeTarget) {
	const recentSlots, paddedLimit, smallestLimit = 6, 0.3, 0.97
	for i := range targets {
		t := &targets[i]
		recent := hypothesis{component: t.component, firstSlot: a.currentSlot - recentSlots, lastSlot: ongoing}
		if !a.isCandidate[t.component] {
			continue
		}
		probes := a.probesOf(&recent, isSmallest)
		switch {
		case t.kind.bytes > 0 && probes.queuedShare() >= paddedLimit:
			t.probes = min(t.probes, minPathsPerTarget)
		case probes.queuedShare() >= smallestLimit:
			t.probes = min(t.probes, minProbesPerTarget)
		}
	}
}
