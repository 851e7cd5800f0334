package localize

// A probeTally sums some probes. Those that met no queue are called calm.
type probeTally struct {
	sent, lost         float64
	calmSent, calmLost float64
}

func (t *probeTally) add(o *observation) {
	t.sent += float64(o.sent)
	t.lost += float64(o.maxLost)
	t.calmSent += float64(o.calmSent())
	t.calmLost += float64(o.minLost)
}

// queuedShare returns the share of the probes that met a queue.
func (t *probeTally) queuedShare() float64 { return (t.sent - t.calmSent) / max(1, t.sent) }

// probesOf sums the probes that have crossed a hypothesis's component during its interval, whether they are in its
// scope or not. It takes only those that isWanted selects.
func (a *Analysis) probesOf(h *hypothesis, isWanted func(*observation) bool) (tally probeTally) {
	for _, i := range a.byData.of(h.component) {
		if o := &a.observations[i]; !o.isTCP && h.spans(&a.residuals[i]) && isWanted(o) {
			tally.add(o)
		}
	}
	return tally
}

func anyProbe(*observation) bool { return true }

func isSmallest(o *observation) bool { return o.probeBytes == 0 }

func isPadded(o *observation) bool { return o.probeBytes > 0 }

// isConfirmed reports whether a hypothesis's losses come from a fault, and not from congestion. The hypothesis must not
// be assumed.
func (a *Analysis) isConfirmed(h *hypothesis) bool {
	switch {
	case !a.withProbes:
		return a.tcpConfirms(h)
	case h.sparesProbes:
		return a.isTCPOnlyFault(h)
	case a.mayBeFirewall(h):
		return false
	}
	return a.probeSupport(h) >= a.supportNeeded(h) && a.canTimeQueue(h) && a.hasTriedOtherPairs(h)
}

// hasTriedOtherPairs reports whether probes have had the chance to show that a hypothesis hits only some host pairs.
// The first probes go between the hosts that lost packets, and any component on their paths would explain those.
func (a *Analysis) hasTriedOtherPairs(h *hypothesis) bool {
	// A small network may have no other pairs, which shows in time.
	const minPairs, minSlots = 4, 3

	pairs := map[hostPair]bool{}
	slots := map[int32]bool{}
	for r := range a.residualsCrossing(h.component) {
		if !r.isTCP && h.hits(r) {
			pairs[r.pair] = true
			slots[r.slot] = true
		}
		if len(pairs) >= minPairs || len(slots) >= minSlots {
			return true
		}
	}
	return len(h.pairs) > 0 || !a.hasTimes
}

// supportNeeded returns the least probeSupport, in nats, that confirms a hypothesis. One mishap can take a probe from
// each of several trains. That is the likelier cause if the fault would be a rare one, or if there is often a queue.
func (a *Analysis) supportNeeded(h *hypothesis) float64 {
	const usual, raised, oftenQueued = 5, 15, 0.6
	if probes := a.probesOf(h, isSmallest); len(h.pairs) > 0 || probes.queuedShare() >= oftenQueued {
		return raised
	}
	return usual
}

// probeSupport is a likelihood-ratio test of the hypothesis's loss rate against a tenth of it, on the probes that met
// no queue. A queue drops packets only while it is long, and a fault drops them at any time.
func (a *Analysis) probeSupport(h *hypothesis) (support float64) {
	tenth := toAdditive(toRate(h.additiveLoss) / 10)
	dropsAllPadded := a.dropsAllPadded(h)
	for i, crossings := range a.positionsCrossing(h.component) {
		o := &a.observations[i]
		if o.isTCP || !h.hits(&a.residuals[i]) || o.calmSent() == 0 {
			continue
		}
		// A train of which nothing arrived was not timed, and a full queue easily drops a few large probes in a row.
		if isPadded(o) && o.maxLost >= o.sent && !dropsAllPadded {
			continue
		}
		calm := a.residuals[i]
		calm.high = probeSample(float64(o.minLost), float64(o.calmSent()))
		calm.low = calm.high
		support += calm.costWith(crossings*tenth) - calm.costWith(crossings*h.additiveLoss)
	}
	return support
}

// dropsAllPadded reports whether many padded probes have met a hypothesis, and next to none has got through.
func (a *Analysis) dropsAllPadded(h *hypothesis) bool {
	const minProbes, nearlyAll = 24, 0.97
	var padded probeTally
	for i := range a.positionsCrossing(h.component) {
		o := &a.observations[i]
		if r := &a.residuals[i]; isPadded(o) && h.hits(r) && a.isPastStart(h, r) {
			padded.add(o)
		}
	}
	return padded.sent >= minProbes && padded.lost >= nearlyAll*padded.sent
}

// canTimeQueue reports whether a queue on a hypothesis's component would have shown in the probes' delays, and was
// absent for a fair share of the time. A full queue may let no large probe through to be timed. And where nearly all
// probes meet a queue, the few that seem not to have are more likely misjudged.
func (a *Analysis) canTimeQueue(h *hypothesis) bool {
	const minCalmProbes, maxQueuedShare = 4, 0.95
	smallest := a.probesOf(h, isSmallest)
	if smallest.sent == 0 && !a.hasTimes {
		smallest = a.probesOf(h, anyProbe) // A file of totals has all the probes that there will be.
	}
	return smallest.calmSent >= minCalmProbes && smallest.queuedShare() <= maxQueuedShare
}

// mayBeFirewall reports whether a hypothesis rests only on probes of which none gets through, while TCP has no trouble.
// Many firewalls drop stray packets such as probes, and most of all a host's.
func (a *Analysis) mayBeFirewall(h *hypothesis) bool {
	const nearlyAll, minTCPRate, minLossySlots = 0.95, 0.3, 2
	if !h.sparesTCP && a.keys[h.component].class != hostStack {
		return false
	}
	probes := a.probesOf(h, anyProbe)
	tcp := a.tcpOf(h)
	tcpSuffers := tcp.lossySlots >= minLossySlots && tcp.unexplained >= minTCPRate*tcp.sent
	return probes.lost >= nearlyAll*probes.sent && !tcpSuffers
}

// A tcpTally sums the TCP that a hypothesis hits.
type tcpTally struct {
	sent, lost float64
	// unexplained is the losses that came without a sign of congestion, and lossySlots the slots that had any.
	unexplained float64
	lossySlots  int
}

func (a *Analysis) tcpOf(h *hypothesis) (tally tcpTally) {
	lastLossySlot := int32(-1)
	for i := range a.positionsCrossing(h.component) {
		o := &a.observations[i]
		r := &a.residuals[i]
		if !o.isTCP || !h.hits(r) {
			continue
		}
		tally.sent += r.sent()
		tally.lost += float64(o.maxLost)
		tally.unexplained += float64(o.minLost)
		if o.minLost > 0 && r.slot != lastLossySlot {
			lastLossySlot = r.slot
			tally.lossySlots++
		}
	}
	return tally
}

// tcpConfirms decides without probes, by how many of the losses came without a sign of congestion.
func (a *Analysis) tcpConfirms(h *hypothesis) bool {
	// Under a fault, at least this share of TCP's losses come without a sign of congestion.
	const minUnexplainedShare = 0.25
	tcp := a.tcpOf(h)
	return tcp.unexplained >= minUnexplainedShare*tcp.lost
}

// isTCPOnlyFault reports whether a loss that spares all probes is a fault, as one on a single port is. Probes can miss
// short overflows, so the loss must be heavy and lasting, and the probes must have found next to no queue.
func (a *Analysis) isTCPOnlyFault(h *hypothesis) bool {
	const (
		minRate       = 0.15
		minGain       = 55
		minLossySlots = 6
		// No queue makes TCP lose blackHoleRate for long, so such a loss needs less proof that there is no queue.
		maxQueuedShare          = 0.03
		blackHoleRate           = 0.6
		maxBlackHoleQueuedShare = 0.5
	)
	if h.gain < minGain || !a.tcpConfirms(h) {
		return false
	}

	tcp := a.tcpOf(h)
	probes := a.probesOf(h, isSmallest)
	queuedLimit := maxQueuedShare
	if tcp.unexplained >= blackHoleRate*tcp.sent {
		queuedLimit = maxBlackHoleQueuedShare
	}
	isSustained := tcp.lossySlots >= minLossySlots && tcp.unexplained >= minRate*tcp.sent
	return isSustained && probes.queuedShare() <= queuedLimit
}
