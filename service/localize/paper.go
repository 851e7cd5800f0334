package localize

import (
	"cmp"
	"slices"
)

const (
	// defaultLossThreshold is the loss rate above which the method Paper names a component.
	defaultLossThreshold = 0.005
	// The descent stops at a step that explains less than minExplainedShare of all drops. The paper leaves open when to
	// stop, and without this rule the descent would go on to fit noise.
	minExplainedShare = 0.01
)

// A descentStep gives one component the loss rate that most lowers the error, which is the sum of mispredicted drops.
type descentStep struct {
	component componentID
	rate      float64
	// gain is how much the error falls.
	gain float64
}

// A descent is the state of the paper's greedy coordinate descent.
type descent struct {
	*Evidence
	// paths holds the totals of each path. Their retransmissions are reduced as steps explain them.
	paths          []observation
	byData, byACKs index
	// isEligible marks the components on lossy paths that have not had their step yet.
	isEligible []bool
	// steps holds the best step of each eligible component that has a step with a positive gain.
	steps map[componentID]descentStep
}

// coordinateDescent is the method Paper: the procedure in section 4.1.2 of the paper. It names the components whose
// loss rate is above a threshold.
func (e *Evidence) coordinateDescent(threshold float64) []Suspect {
	d := newDescent(e)
	totalDrops := 0.0
	for _, path := range d.paths {
		totalDrops += float64(path.retransmitted)
	}
	isAboveThreshold := func(o observation) bool { return float64(o.retransmitted) > threshold*float64(o.sent) }

	suspects := []Suspect{}
	for range maxIterations {
		step, found := d.nextStep()
		if !found || step.gain < minExplainedShare*totalDrops || !slices.ContainsFunc(d.paths, isAboveThreshold) {
			break
		}
		if step.rate > threshold {
			suspects = append(suspects, Suspect{
				Component: e.component(step.component),
				Loss:      min(1, step.rate),
				Evidence:  step.gain,
			})
		}
		d.take(step)
	}
	return suspects
}

func newDescent(e *Evidence) *descent {
	paths := e.totalsByPath()
	isEligible := e.markLossy(paths, wholeLink, wholeSwitch, routeEntry)
	d := &descent{
		Evidence:   e,
		paths:      paths,
		byData:     newIndex(paths, isEligible, crossedByData),
		byACKs:     newIndex(paths, isEligible, crossedByACKs),
		isEligible: isEligible,
		steps:      map[componentID]descentStep{},
	}
	for c := range isEligible {
		d.updateStep(componentID(c))
	}
	return d
}

// updateStep computes a component's entry in steps again.
func (d *descent) updateStep(c componentID) {
	delete(d.steps, c)
	if !d.isEligible[c] {
		return
	}
	if step := bestStep(c, d.paths, d.byData.of(c)); step.gain > 0 {
		d.steps[c] = step
	}
}

// nextStep returns the step with the highest gain. A tie goes to the earlier class, and then to the lower ID.
func (d *descent) nextStep() (best descentStep, found bool) {
	for _, step := range d.steps {
		order := cmp.Or(
			cmp.Compare(best.gain, step.gain),
			cmp.Compare(d.keys[step.component].class, d.keys[best.component].class),
			cmp.Compare(step.component, best.component),
		)
		if !found || order < 0 {
			best = step
			found = true
		}
	}
	return best, found
}

// take subtracts the drops that a step explains from every path whose data or ACKs cross the step's component.
func (d *descent) take(step descentStep) {
	d.isEligible[step.component] = false

	crossing := slices.Concat(d.byData.of(step.component), d.byACKs.of(step.component))
	slices.Sort(crossing)
	affected := map[componentID]bool{}
	for _, i := range slices.Compact(crossing) {
		path := &d.paths[i]
		path.retransmitted = max(0, path.retransmitted-float32(step.rate)*path.packets())
		for _, c := range path.components {
			affected[c] = true
		}
	}

	for c := range affected {
		d.updateStep(c)
	}
}

// bestStep finds the loss rate x of a component that minimises the sum of |drops - x*packets| over the paths whose data
// crosses it. Their positions in paths are given in crossing. The solution is the median of the paths' loss rates,
// weighted by their packets.
func bestStep(c componentID, paths []observation, crossing []int32) descentStep {
	type lossyPath struct{ rate, packets float64 }
	var lossy []lossyPath
	var allPackets, lossFreePackets float64
	for _, i := range crossing {
		packets := float64(paths[i].packets())
		allPackets += packets
		if paths[i].retransmitted > 0 {
			lossy = append(lossy, lossyPath{rate: float64(paths[i].retransmitted) / packets, packets: packets})
		} else {
			lossFreePackets += packets
		}
	}

	step := descentStep{component: c}
	if lossFreePackets >= allPackets/2 {
		return step // The median is zero.
	}

	slices.SortFunc(lossy, func(a, b lossyPath) int { return cmp.Compare(a.rate, b.rate) })
	packetsBelow := lossFreePackets
	for i := 0; i < len(lossy) && packetsBelow < allPackets/2; i++ {
		packetsBelow += lossy[i].packets
		step.rate = lossy[i].rate
	}

	step.gain = -lossFreePackets * step.rate
	for _, path := range lossy {
		remainingError := max(path.rate-step.rate, step.rate-path.rate)
		step.gain += path.packets * (path.rate - remainingError)
	}
	return step
}
