package localize

import (
	"cmp"
	"container/heap"
	"slices"
)

// defaultLossThreshold is the loss rate above which the method Paper names a component.
const defaultLossThreshold = 0.005

// A descentStep gives one component the loss rate that most lowers the error, which is the sum of mispredicted drops.
type descentStep struct {
	component componentID
	class     componentClass
	rate      float64
	// gain is how much the error falls.
	gain float64
}

// A descentPath is a path's packets, and the share of them that is lost and that no step has explained.
type descentPath struct{ packets, rate float64 }

// A descent is the state of the paper's greedy coordinate descent.
type descent struct {
	threshold float64
	paths     []descentPath
	// pathsAboveThreshold counts the paths whose unexplained loss rate is above the threshold.
	pathsAboveThreshold int
	byData, byACKs      index
	// steps holds a step for each component that has not had one and may still gain. It may be out of date.
	steps stepHeap
}

// coordinateDescent is the method Paper: the procedure in section 4.1.2 of the paper. It names the components whose
// loss rate is above a threshold.
//
// As in the paper's step 5, it goes on while some path has unexplained loss above the threshold. The paper gives no
// number for its limit on iterations. Here each component has at most one, and those that explain nothing are skipped.
func (e *Evidence) coordinateDescent(threshold float64) []Suspect {
	d := newDescent(e, threshold)
	suspects := []Suspect{}
	for d.pathsAboveThreshold > 0 {
		step, found := d.nextStep()
		if !found {
			break
		}
		if step.rate > threshold {
			suspects = append(suspects, Suspect{
				Component: e.component(step.component),
				Loss:      step.rate,
				Evidence:  step.gain,
			})
		}
		d.take(step)
	}
	return suspects
}

func newDescent(e *Evidence, threshold float64) *descent {
	totals := e.totalsByPath()
	isLossy := e.markLossy(totals, wholeLink, wholeSwitch, routeEntry)
	d := &descent{
		threshold: threshold,
		paths:     make([]descentPath, len(totals)),
		byData:    newIndex(totals, isLossy, crossedByData),
		byACKs:    newIndex(totals, isLossy, crossedByACKs),
	}
	for i := range totals {
		path := &d.paths[i]
		path.packets = float64(totals[i].packets())
		if path.packets > 0 {
			path.rate = float64(totals[i].retransmitted) / path.packets
		}
		if path.rate > threshold {
			d.pathsAboveThreshold++
		}
	}

	for c := range componentID(len(isLossy)) {
		if rate, gain := bestRate(d.paths, d.byData.of(c)); gain > 0 {
			heap.Push(&d.steps, descentStep{component: c, class: e.keys[c].class, rate: rate, gain: gain})
		}
	}
	return d
}

// nextStep removes the step with the highest gain from steps, and returns it. Explaining drops never raises another
// component's gain. So a step that is still first once it is brought up to date is the best, and the rest can wait.
func (d *descent) nextStep() (step descentStep, found bool) {
	for len(d.steps) > 0 {
		first := &d.steps[0]
		first.rate, first.gain = bestRate(d.paths, d.byData.of(first.component))
		step = *first
		if step.gain <= 0 {
			heap.Pop(&d.steps)
			continue
		}
		heap.Fix(&d.steps, 0)
		if d.steps[0].component == step.component {
			heap.Pop(&d.steps)
			return step, true
		}
	}
	return descentStep{}, false
}

// take subtracts the drops that a step explains from every path whose data or ACKs cross the step's component.
func (d *descent) take(step descentStep) {
	crossing := slices.Concat(d.byData.of(step.component), d.byACKs.of(step.component))
	slices.Sort(crossing)
	for _, i := range slices.Compact(crossing) {
		path := &d.paths[i]
		remaining := max(0, path.rate-step.rate)
		if path.rate > d.threshold && remaining <= d.threshold {
			d.pathsAboveThreshold--
		}
		path.rate = remaining
	}
}

// bestRate finds the loss rate x of a component that minimises the sum of |drops - x*packets| over the paths whose data
// crosses it, and how much that sum falls. Their positions in paths are given in crossing. The solution is the median
// of the paths' loss rates, weighted by their packets.
func bestRate(paths []descentPath, crossing []int32) (rate, gain float64) {
	var lossy []descentPath
	var allPackets, lossFreePackets float64
	for _, i := range crossing {
		allPackets += paths[i].packets
		if paths[i].rate > 0 {
			lossy = append(lossy, paths[i])
		} else {
			lossFreePackets += paths[i].packets
		}
	}
	if lossFreePackets >= allPackets/2 {
		return 0, 0 // The median is zero.
	}

	slices.SortFunc(lossy, func(a, b descentPath) int { return cmp.Compare(a.rate, b.rate) })
	packetsBelow := lossFreePackets
	for i := 0; i < len(lossy) && packetsBelow < allPackets/2; i++ {
		packetsBelow += lossy[i].packets
		rate = lossy[i].rate
	}

	gain = -lossFreePackets * rate
	for _, path := range lossy {
		remainingError := max(path.rate-rate, rate-path.rate)
		gain += path.packets * (path.rate - remainingError)
	}
	return rate, gain
}

// A stepHeap is a heap.Interface with the highest gain first. A tie goes to the earlier class, then to the lower ID.
type stepHeap []descentStep

func (h *stepHeap) Len() int { return len(*h) }

func (h *stepHeap) Less(i, j int) bool {
	a := (*h)[i]
	b := (*h)[j]
	return cmp.Or(cmp.Compare(b.gain, a.gain), cmp.Compare(a.class, b.class), cmp.Compare(a.component, b.component)) < 0
}

func (h *stepHeap) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }

func (h *stepHeap) Push(item any) {
	step, _ := item.(descentStep)
	*h = append(*h, step)
}

func (h *stepHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
