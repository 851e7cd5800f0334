package localize

import (
	"cmp"
	"slices"
	"sync"
)

const (
	// leastHope is what a part must be able to gain to be looked at as a hint for probes.
	leastHope = 2.2
	// A connection that moves blames some losses on the wrong path, and some that congestion causes go
	// unmarked. So these shares of all that TCP loses, without an excuse and with one, are background.
	spill, unmarked = 0.03, 0.08
	// In a slot with at most fewExcuses, no queue is likely to have overflowed. Where probes have the
	// last word, doubtedShare of each such loss then counts after all.
	fewExcuses, doubtedShare = 5, 0.75
)

// weigh sets out the observations with no fault assumed, and indexes the parts that could gain enough.
func (a *Analysis) weigh() {
	slices.SortStableFunc(a.observations, func(x, y observation) int { return cmp.Compare(x.slot, y.slot) })
	a.weighings = make([]weighing, 0, len(a.observations))
	a.isHoped = make([]bool, len(a.keys))
	for len(a.weighings) < len(a.observations) {
		a.weighSlot(a.observations[len(a.weighings):])
	}
	hopes := make([]float32, len(a.keys))
	for i := range a.weighings {
		if w := &a.weighings[i]; w.isLossy() {
			for _, p := range a.observations[i].parts {
				hopes[p] += float32(w.cost)
			}
		}
	}
	least := float32(passivePriors[wholeLink] - groupMargin)
	if a.probed {
		least = leastHope
	}
	for p, hope := range hopes {
		if hope > least {
			a.hopeful, a.isHoped[p] = append(a.hopeful, part(p)), true
		}
	}
	if len(a.hopeful) == 0 {
		return
	}
	var indexing sync.WaitGroup
	defer indexing.Wait()
	indexing.Go(func() { a.forward = newIndex(a.observations, a.isHoped, forwardParts) })
	a.back = newIndex(a.observations, a.isHoped, backParts)
	a.lossy = newIndex(a.observations, a.isHoped, func(o *observation) []part {
		if o.perhaps == 0 {
			return nil
		}
		return o.parts
	})
}

// weighSlot weighs the observations that share the slot of the first.
func (a *Analysis) weighSlot(observations []observation) {
	var lost, excused, sent float64
	for i, o := range observations {
		if o.slot != observations[0].slot {
			observations = observations[:i]
			break
		}
		if o.isTCP {
			lost = lost + float64(o.surely)
			excused = excused + float64(o.perhaps-o.surely)
			sent = sent + float64(max(o.sent, o.perhaps))
		}
	}
	doubted := 0.0
	if a.probed && excused <= fewExcuses {
		doubted = doubtedShare
	}
	for i := range observations {
		w := newWeighing(&observations[i], (spill*lost+unmarked*excused)/max(1, sent), doubted)
		w.slot = int32(min(observations[0].slot-a.observations[0].slot, ongoing-1))
		a.weighings = append(a.weighings, w)
	}
}
