package localize

import (
	"cmp"
	"math"
	"slices"
)

// While there are suspects, a survey probes the parts that too few packets get to: those that TCP has
// not used, and those in a suspect's shadow. A part's exposure is the evidence, in nats, that a fault
// of surveyedLoss on it would have left.
const (
	surveyedLoss  = 0.25
	surveyedSlots = 30
	// The chance that such a fault is still unseen falls by a factor of e with each exposureScale.
	exposureScale, mostExposure = 4, 6
	// A path that adds less than leastWorth to the chances of seeing one is not probed.
	leastWorth = 0.1

	thinParts, pathsForThinPart  = 80, 3
	fewestInSurvey, mostInSurvey = 4, 80
)

// exposureBy is what one packet gives on a path that has some hazard already.
func exposureBy(hazard float64) float64 { return divergence(hazard+hazardOf(surveyedLoss), hazard) }

// exposures counts from when the strongest suspect began, as others may have begun with it. It returns nil if there is none.
func (a *Analysis) exposures() []float64 {
	var strongest *episode
	for _, e := range a.episodes {
		if e.to == ongoing && e.confirmed && (strongest == nil || e.gain > strongest.gain) {
			strongest = e
		}
	}
	if strongest == nil {
		return nil
	}
	exposures := make([]float64, len(a.keys))
	first := max(strongest.from+1, a.present-surveyedSlots)
	for i := len(a.weighings) - 1; i >= 0 && a.weighings[i].slot >= first; i-- {
		// TCP shows that there is loss, and hardly how much.
		if w := &a.weighings[i]; !w.isTCP || w.hazard+w.slack < surveyedLoss/20 {
			exposure := min(mostExposure, w.sent()*exposureBy(w.hazard+w.slack))
			for _, p := range a.observations[i].parts {
				exposures[p] += exposure
			}
		}
	}
	return exposures
}

// hazardOn is that of the suspects among some parts.
func (a *Analysis) hazardOn(parts []part) (hazard float64) {
	for _, e := range a.episodes {
		if e.to == ongoing && slices.Contains(parts, e.part) {
			hazard += e.hazard
		}
	}
	return hazard
}

// survey takes the paths that are worth the most for each probe, while the budget lasts.
func (a *Analysis) survey(prober Prober, exposures []float64, budget int) (orders []Order) {
	var thin []part
	for p, exposure := range exposures {
		if exposure < 2*exposureScale {
			thin = append(thin, part(p))
		}
	}
	prober.Random.Shuffle(len(thin), func(i, j int) { thin[i], thin[j] = thin[j], thin[i] })
	var paths []plannedPath
	for _, p := range thin[:min(len(thin), thinParts, budget/fewestInSurvey)] {
		paths = append(paths, a.pathsThrough(prober, p, pathsForThinPart)...)
	}
	exposures = append(exposures, make([]float64, len(a.keys)-len(exposures))...) // those paths may have named more
	for i := range paths {
		paths[i].Sent = math.Ceil(min(mostInSurvey, max(fewestInSurvey, exposureScale/exposureBy(a.hazardOn(paths[i].parts)))))
		paths[i].flaw = -a.worthOf(&paths[i], exposures) / paths[i].Sent
	}
	// One pass in that order will do, if it skips the paths that earlier ones have halved in worth.
	slices.SortStableFunc(paths, func(x, y plannedPath) int { return cmp.Compare(x.flaw, y.flaw) })
	for _, path := range paths {
		if worth := a.worthOf(&path, exposures); int(path.Sent) <= budget && worth >= max(leastWorth, -path.flaw*path.Sent/2) {
			for _, p := range path.parts {
				exposures[p] += a.exposureOf(&path)
			}
			orders = append(orders, path.Order)
			budget = budget - int(path.Sent)
		}
	}
	return orders
}

func (a *Analysis) exposureOf(path *plannedPath) float64 {
	return min(mostExposure, path.Sent*exposureBy(a.hazardOn(path.parts)))
}

// worthOf is how many unseen faults a path would show, if every part had one.
func (a *Analysis) worthOf(path *plannedPath, exposures []float64) (worth float64) {
	for _, p := range path.parts {
		worth += math.Exp(-exposures[p] / exposureScale)
	}
	return worth * lossOf(a.exposureOf(path)/exposureScale)
}
