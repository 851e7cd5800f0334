package localize

// isConfirmed tells a fault from congestion, for an episode that is not assumed.
func (a *Analysis) isConfirmed(e *episode) bool {
	// Under a fault, at least leastUnexcused of TCP's losses come without a mark of congestion.
	const leastUnexcused, fewestSlots = 0.25, 6
	if a.probed && !e.selective {
		return a.probesAgree(e)
	}
	var surely, perhaps, sent float64
	slots := map[int32]bool{}
	for _, i := range a.forward.of(e.part) {
		if w, o := &a.weighings[i], &a.observations[i]; e.strikes(w) {
			surely = surely + float64(o.surely)
			perhaps = perhaps + float64(o.perhaps)
			sent = sent + w.sent()
			if o.surely > 0 {
				slots[w.slot] = true
			}
		}
	}
	isSustained := len(slots) >= fewestSlots && surely >= leastSelectiveLoss/2*sent
	return surely >= leastUnexcused*perhaps && (isSustained || !e.selective)
}

// probesAgree asks the probes alone whether they lose as an episode says, or a tenth of that. A full
// queue drops TCP's large packets and still has room for a probe, while a fault drops both alike.
func (a *Analysis) probesAgree(e *episode) bool {
	const enough = 5
	support, tenth := 0.0, hazardOf(lossOf(e.hazard)/10)
	for w, times := range a.crossings(e.part) {
		if !w.isTCP && e.strikes(w) {
			support += w.costWith(times*tenth) - w.costWith(times*e.hazard)
		}
	}
	return support >= enough
}
