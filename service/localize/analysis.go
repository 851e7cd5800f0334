package localize

// Analysis is the faults that best explain some Evidence. It holds until that changes.
type Analysis struct {
	*Evidence
	probed    bool
	weighings []weighing
	// lossy is the part of forward that has losses.
	forward, back, lossy index
	gatherer             gatherer
	// hopeful is the parts that are indexed.
	hopeful []part
	isHoped []bool
	// alone is the score of each with no other assumed. Others take from that, and hardly ever add.
	alone    []float32
	episodes []*episode
	// closeCalls has how far one part is ahead of another, when the other episodes adjust to each.
	closeCalls map[[2]part]float64
	// present is the slot for which probes are planned.
	present int32
}

// Analyse adds the likeliest episode for as long as one outweighs its prior, and then tries to do
// better without each. With probed, only what probes bear out is a suspect.
func (e *Evidence) Analyse(probed bool) *Analysis {
	const mostSweeps = 4
	a := &Analysis{Evidence: e, probed: probed, closeCalls: map[[2]part]float64{}}
	a.weigh()
	a.fitAlone()
	for range mostSweeps {
		added := a.grow(a.hopeful, 0)
		a.episodes = append(a.episodes, added...)
		if changed := a.mergeAtSwitches(); !a.reconsider() && !changed && len(added) == 0 {
			break
		}
	}
	for _, e := range a.episodes {
		if e.to == ongoing {
			a.findRivals(e)
		}
	}
	return a
}

// assume has the weighings reckon with an episode, or with a sign of -1 no longer.
func (a *Analysis) assume(e *episode, sign float64) {
	if sign > 0 {
		e.confirmed = a.isConfirmed(e)
	}
	for w, times := range a.crossings(e.part) {
		if e.strikes(w) {
			w.hazard = moved(w.hazard, sign*times*e.hazard)
		} else if e.isNear(w) {
			w.slack = moved(w.slack, sign*times*e.hazard)
		}
		w.cost = w.costWith(0)
	}
	// Until probes have told which direction loses, the other one stays under suspicion too.
	for _, i := range a.back.of(e.part) {
		if w := &a.weighings[i]; e.confirmed && e.isNear(w) {
			w.slack = moved(w.slack, sign*e.hazard)
			w.cost = w.costWith(0)
		}
	}
}

// moved returns to exactly 0 when the last hazard is taken away.
func moved(hazard, by float64) float64 {
	hazard += by
	if hazard < 1e-9 {
		return 0
	}
	return hazard
}
