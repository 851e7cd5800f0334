package localize

// isConfirmed reports whether a hypothesis's losses come from a fault, and not from congestion. The hypothesis must not
// be assumed.
func (a *Analysis) isConfirmed(h *hypothesis) bool {
	if a.withProbes && !h.tcpOnly {
		return a.probesConfirm(h)
	}
	return a.tcpConfirms(h)
}

// probesConfirm is a likelihood-ratio test on the probes alone, of the hypothesis's loss rate against a tenth of it.
// A full queue drops TCP's large packets and still has room for a small probe, while a fault drops both alike.
func (a *Analysis) probesConfirm(h *hypothesis) bool {
	const minSupport = 5 // nats

	tenth := toAdditive(toRate(h.additiveLoss) / 10)
	support := 0.0
	for r, crossings := range a.residualsCrossing(h.component) {
		if !r.isTCP && h.hits(r) {
			support += r.costWith(crossings*tenth) - r.costWith(crossings*h.additiveLoss)
		}
	}
	return support >= minSupport
}

// tcpConfirms decides without probes, by how many of the losses came without a sign of congestion. A fault that drops
// no probes must also have lasted for a while, and at a high rate.
func (a *Analysis) tcpConfirms(h *hypothesis) bool {
	const (
		// Under a fault, at least this share of TCP's losses come without a sign of congestion.
		minUnexplainedShare = 0.25
		minLossySlots       = 6
	)

	var unexplained, lost, sent float64
	lossySlots := map[int32]bool{}
	for _, i := range a.byData.of(h.component) {
		r := &a.residuals[i]
		if !h.hits(r) {
			continue
		}
		o := &a.observations[i]
		unexplained += float64(o.minLost)
		lost += float64(o.maxLost)
		sent += r.sent()
		if o.minLost > 0 {
			lossySlots[r.slot] = true
		}
	}

	isMostlyCongestion := unexplained < minUnexplainedShare*lost
	isSustained := len(lossySlots) >= minLossySlots && unexplained >= minTCPOnlyRate/2*sent
	return !isMostlyCongestion && (isSustained || !h.tcpOnly)
}
