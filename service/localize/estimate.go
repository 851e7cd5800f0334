package localize

import "slices"

// A sample is an observation as it bears on the loss rate of one suspect.
type sample struct {
	sent, lost float64
	// crossings is how many times the packets cross the suspect.
	crossings float64
	// otherLoss is the additive loss of the background and of all other faults on the path.
	otherLoss float64
}

// estimateRate returns the loss rate to report for a suspect. The hypothesis combined stands for the suspect, and own
// lists the assumed hypotheses that it was combined from.
//
// The observations are put in four tiers, from the most reliable to all of them. The estimate uses the first tier that
// has enough losses.
func (a *Analysis) estimateRate(combined *hypothesis, own []*hypothesis) float64 {
	const tiers, enoughLosses = 4, 30

	var samples [tiers][]sample
	var lost [tiers]float64
	for _, i := range slices.Compact(slices.Clone(a.byData.of(combined.component))) {
		r := &a.residuals[i]
		if !combined.hits(r) {
			continue
		}
		s := a.sampleOf(i, combined.component, own)

		isProbe := !r.isTCP
		isWorstOnPath := s.otherLoss < max(combined.additiveLoss, float64(r.background))
		hasCleanACKPath := r.slack < combined.additiveLoss/100
		isInTier := [tiers]bool{
			isWorstOnPath && isProbe,
			isWorstOnPath && hasCleanACKPath,
			isWorstOnPath || isProbe,
			true,
		}
		for tier := range tiers {
			if isInTier[tier] {
				samples[tier] = append(samples[tier], s)
				lost[tier] += s.lost
			}
		}
	}

	tier := 0
	for tier < tiers-1 && lost[tier] < enoughLosses {
		tier++
	}
	return solveForRate(lost[tier], samples[tier])
}

// sampleOf returns the sample of the observation at a position. The suspect's own hypotheses are taken out of the
// prediction, which leaves the loss of the other faults.
func (a *Analysis) sampleOf(i int32, suspect componentID, own []*hypothesis) sample {
	r := &a.residuals[i]
	o := &a.observations[i]
	background := a.background.measured().Mean * float64(len(o.directions))
	s := sample{sent: r.sent(), lost: float64(r.high.lost), otherLoss: r.predicted + background}
	for _, c := range o.components {
		for _, h := range own {
			if h.component == c && h.hits(r) {
				s.otherLoss -= h.additiveLoss
			}
		}
		if c == suspect {
			s.crossings++
		}
	}
	return s
}

// solveForRate finds, by bisection, the suspect's loss rate at which the samples' expected losses add up to lost.
func solveForRate(lost float64, samples []sample) float64 {
	const steps = 24
	low, high := 0.0, 1.0
	for range steps {
		middle := (low + high) / 2
		expected := 0.0
		for _, s := range samples {
			pathLoss := max(0, s.otherLoss) + s.crossings*toAdditive(middle)
			expected += s.sent * toRate(pathLoss)
		}
		if expected <= lost {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}
