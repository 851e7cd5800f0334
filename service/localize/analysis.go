package localize

// Analysis is the set of faults that best explains some Evidence. It is valid until that Evidence changes.
type Analysis struct {
	*Evidence
	// withProbes says that probes are sent, so that a fault needs their confirmation to be a suspect.
	withProbes bool
	background background
	// packetsOn holds the packets that crossed each link direction, by directionID.
	packetsOn []float64
	// residuals[i] belongs to observations[i].
	residuals []residual

	// candidates lists the components that are worth fitting, and isCandidate marks them by componentID.
	candidates  []componentID
	isCandidate []bool
	// These list the observations of each candidate: those whose data crosses it, those whose ACKs cross it, and those
	// whose data crosses it and had losses.
	byData, byACKs, byLostData index
	// soloScores holds each candidate's score when no other hypothesis is assumed, by componentID. Other hypotheses
	// lower a candidate's score and hardly ever raise it, so the solo score serves as an upper bound.
	soloScores []float32
	// isOddPair marks the pairs of hosts that may have a fault of their own, and isOnOddPair the components on their
	// lossy paths. Both are nil until searchOddPairs sets them.
	isOddPair   map[hostPair]bool
	isOnOddPair []bool
	// buffer is the memory that termsOf reuses.
	buffer termBuffer

	// hypotheses is the best set that has been found so far. The residuals assume all of them.
	hypotheses []*hypothesis
	// swapMargins holds, for a pair of components that tryReplacing has compared, how much higher the total score is
	// with the first than with the second.
	swapMargins map[[2]componentID]float64

	// currentSlot is the slot for which probes are chosen. It counts from the slot of the oldest observation.
	currentSlot int32
}

// Analyse finds the faults that best explain the counts, by the steps in the package comment. If withProbes is set,
// only the faults that probes confirm become suspects.
func (e *Evidence) Analyse(withProbes bool) *Analysis {
	a := &Analysis{Evidence: e, withProbes: withProbes, swapMargins: map[[2]componentID]float64{}}
	a.background, a.packetsOn = e.learnBackground()
	a.initResiduals()
	a.selectCandidates()
	a.indexCandidates()
	a.computeSoloScores()

	a.search()
	if withProbes {
		a.searchOddPairs()
	}

	for _, h := range a.hypotheses {
		if h.isOngoing() {
			a.findAlternatives(h)
		}
	}
	return a
}

// search adds, merges and refits hypotheses until nothing changes.
func (a *Analysis) search() {
	const maxPasses = 4
	for range maxPasses {
		added := a.assumeGreedily(a.candidates, 0)
		a.hypotheses = append(a.hypotheses, added...)
		merged := a.mergeAtSwitches()
		revised := a.refitAll()
		if len(added) == 0 && !merged && !revised {
			break
		}
	}
}
