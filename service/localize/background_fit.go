package localize

import (
	"math"
	"slices"
)

// A linkTotal sums the observations that cross one link direction, or all observations.
type linkTotal struct {
	sent, lost float64
	// crossings is the packets times the links that each crossed.
	crossings float64
}

func (t *linkTotal) add(o *observation, sign float64) {
	sent := sign * float64(max(o.sent, o.maxLost))
	t.sent += sent
	t.lost += sign * float64(o.minLost)
	t.crossings += sent * float64(len(o.directions))
}

// A backgroundFit learns the background from the paths that are left once the links that stand out are set aside.
type backgroundFit struct {
	*Evidence
	// totals is by the number of a link direction. It and the fields below leave out the observations set aside.
	totals []linkTotal
	all    linkTotal
	// lossFreeCrossings is all.crossings for the observations that lost nothing.
	lossFreeCrossings float64
	lossy             []*observation
	isSetAside        []bool
	// hasACKsSetAside says that some observation was set aside for its ACKs alone.
	hasACKsSetAside bool
}

// learnBackground returns the fabric's background loss. It also returns the packets that crossed each link direction.
func (e *Evidence) learnBackground() (_ background, packets []float64) {
	const maxRounds = 16

	f := &backgroundFit{Evidence: e, totals: make([]linkTotal, len(e.directions))}
	f.isSetAside = make([]bool, len(e.observations))
	for i := range e.observations {
		o := &e.observations[i]
		f.tally(o, +1)
		if o.minLost > 0 {
			f.lossy = append(f.lossy, o)
		}
	}
	packets = make([]float64, len(f.totals))
	for i, total := range f.totals {
		packets[i] = total.sent
	}

	all := f.all
	for range maxRounds {
		if outliers := f.outliers(); outliers != nil {
			f.setAsideLinks(outliers)
		} else if !f.setAsideWorstRoute() {
			break
		}
	}

	// The path of the ACKs is known only for counts with losses, so loss-free counts have stayed that should have gone.
	// Their share is about that of the counts whose data crosses an outlier.
	const minUsableShare = 0.4
	usableShare := 1.0
	if f.hasACKsSetAside {
		usableShare = max(minUsableShare, f.all.crossings/all.crossings)
	}

	mean := f.meanOf(f.all)
	b := background{
		lost:      f.all.lost,
		crossings: usableShare * f.all.crossings,
		mean:      min(mean/usableShare, f.credibleMean()),
		variation: f.variation(mean),
		allLost:   all.lost,
	}
	return b, packets
}

func (f *backgroundFit) tally(o *observation, sign float64) {
	f.all.add(o, sign)
	if o.minLost == 0 {
		f.lossFreeCrossings += sign * float64(o.sent) * float64(len(o.directions))
	}
	for _, d := range o.directions {
		f.totals[d].add(o, sign)
	}
}

// meanOf returns the mean loss of a link direction that some totals suggest.
//
// Heavy faults on many paths would make that far too high. But a high background would leave no large count without a
// loss, so the loss-free counts put a limit on it.
func (f *backgroundFit) meanOf(t linkTotal) float64 {
	const priorLost = priorBackground * priorCrossings
	// Retransmissions come in bursts, so a lossy count may stand for several losses.
	const lossesPerLossyCount = 4

	mean := (max(0, t.lost) + priorLost) / (max(0, t.crossings) + priorCrossings)
	limit := lossesPerLossyCount * float64(len(f.lossy)+1) / max(1, f.lossFreeCrossings)
	return min(mean, limit)
}

// minSurprise is the evidence, in nats, from which losses stand out.
const minSurprise = 8

// outliers marks the link directions that stand out from the rest of the fabric, or returns nil if none does.
//
// A faulty link makes every link that shares paths with it look lossy. So each loss counts only against the link
// direction of its path that stands out the most.
func (f *backgroundFit) outliers() (isOutlier []bool) {
	surprises := make([]float64, len(f.totals))
	for d, total := range f.totals {
		surprises[d] = f.surprise(total, total.lost)
	}

	blamed := map[directionID]float64{}
	for _, o := range f.lossy {
		worst := slices.MaxFunc(o.directions, func(x, y directionID) int {
			return compareThen(surprises[x], surprises[y], x, y)
		})
		if surprises[worst] > minSurprise {
			blamed[worst] += float64(o.minLost)
		}
	}

	for d, lost := range blamed {
		if f.surprise(f.totals[d], lost) > minSurprise {
			if isOutlier == nil {
				isOutlier = make([]bool, len(f.totals))
			}
			isOutlier[d] = true
		}
	}
	return isOutlier
}

// surprise returns the evidence, in nats, that some losses on a link direction's paths are well above what the other
// paths' background would cause.
func (f *backgroundFit) surprise(link linkTotal, lost float64) float64 {
	const outlierFactor = 2.5
	others := linkTotal{lost: f.all.lost - link.lost, crossings: f.all.crossings - link.crossings}
	return surprise(lost, outlierFactor*f.meanOf(others)*link.crossings)
}

// surprise returns the evidence, in nats, that more losses came than were expected, by Poisson's distribution.
func surprise(lost, expected float64) float64 {
	if lost <= expected || expected <= 0 {
		return 0
	}
	return lost*math.Log(lost/expected) - (lost - expected)
}

// setAsideLinks takes the observations whose data or ACKs cross any marked link direction out of the totals.
func (f *backgroundFit) setAsideLinks(isOutlier []bool) {
	outliers := map[componentID]bool{}
	for d, c := range f.directions {
		if isOutlier[d] {
			outliers[c] = true
		}
	}
	crossesOutlier := func(o *observation) bool {
		if slices.ContainsFunc(o.directions, func(d directionID) bool { return isOutlier[d] }) {
			return true
		}
		acksCross := slices.ContainsFunc(o.ackComponents, func(c componentID) bool { return outliers[c] })
		f.hasACKsSetAside = f.hasACKsSetAside || acksCross
		return acksCross
	}
	f.setAside(crossesOutlier)
}

// setAsideWorstRoute sets aside the route entry with the most losses if it stands out, and reports whether it did. Its
// losses may be too few to show on any of its links.
func (f *backgroundFit) setAsideWorstRoute() bool {
	// A smaller share of the losses would hardly change the mean.
	const minShare = 0.1

	route, lost := mostLossy(f.lossy, func(c componentID) bool { return f.keys[c].class == routeEntry })
	if lost < max(1, minShare*f.all.lost) {
		return false
	}
	crossesRoute := func(o *observation) bool { return slices.Contains(o.components, route) }
	var total linkTotal
	for i := range f.observations {
		if o := &f.observations[i]; !f.isSetAside[i] && crossesRoute(o) {
			total.add(o, +1)
		}
	}
	if f.surprise(total, lost) <= minSurprise {
		return false
	}
	f.setAside(crossesRoute)
	return true
}

func (f *backgroundFit) setAside(isSelected func(*observation) bool) {
	for i := range f.observations {
		if o := &f.observations[i]; !f.isSetAside[i] && isSelected(o) {
			f.isSetAside[i] = true
			f.tally(o, -1)
		}
	}
	f.lossy = slices.DeleteFunc(f.lossy, isSelected)
}

// mostLossy returns, of the components that isWanted selects, the one that the most losses cross, and those losses.
func mostLossy(observations []*observation, isWanted func(componentID) bool) (worst componentID, lost float64) {
	lostOn := map[componentID]float64{}
	for _, o := range observations {
		for _, c := range o.components {
			if !isWanted(c) {
				continue
			}
			lostOn[c] += float64(o.minLost)
			if lostOn[c] > lost {
				worst = c
				lost = lostOn[c]
			}
		}
	}
	return worst, lost
}

// credibleMean returns the highest background that is likelier than a few faults. In a fabric with few busy paths,
// equal faults on all of them look just like a background. Each further fault that it would take to explain the losses
// makes a ten times higher background credible.
func (f *backgroundFit) credibleMean() float64 {
	const factorPerFault, explainedShare = 10, 0.9

	credible := priorBackground
	unexplained := slices.Clone(f.lossy)
	for lost := f.all.lost; credible < f.meanOf(f.all); credible *= factorPerFault {
		worst, lostThere := mostLossy(unexplained, func(componentID) bool { return true })
		lost -= lostThere
		if lost <= (1-explainedShare)*f.all.lost {
			break
		}
		unexplained = slices.DeleteFunc(unexplained, func(o *observation) bool {
			return slices.Contains(o.components, worst)
		})
	}
	return credible
}

// variation returns the standard deviation of the link directions' loss rates as a multiple of their mean, by the
// method of moments. It takes out the variance that chance alone gives a count of losses.
func (f *backgroundFit) variation(mean float64) float64 {
	// The prior is a variation of 1, and weighs as much as this many link directions that are measured exactly.
	const priorWeight, maxVariation = 2, 3

	sum := float64(priorWeight)
	weights := float64(priorWeight)
	for _, link := range f.totals {
		if link.sent < 1 {
			continue
		}
		expected := mean * link.crossings
		surplus := link.lost - expected
		unit := mean * link.sent * mean * link.sent // the variance that a variation of 1 adds
		precision := unit / (unit + expected)
		sum += precision * precision * (surplus*surplus - expected) / unit
		weights += precision * precision
	}
	return min(maxVariation, math.Sqrt(max(0, sum/weights)))
}
