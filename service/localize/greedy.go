package localize

import (
	"container/heap"
	"runtime"
	"sync"
)

// mostInPlace is how many episodes may replace one.
const mostInPlace = 3

// workers is one unless there is so much evidence that time matters more than the machine's other work.
func (a *Analysis) workers() int {
	const observationsEach = 200_000
	return max(1, min(runtime.GOMAXPROCS(0), len(a.observations)/observationsEach))
}

func (a *Analysis) fitAlone() {
	a.alone = make([]float32, len(a.keys))
	var fitting sync.WaitGroup
	for worker := range a.workers() {
		own := *a // with a gatherer of its own
		fitting.Go(func() {
			for i := worker; i < len(own.hopeful); i += own.workers() {
				own.alone[own.hopeful[i]] = float32(own.fit(own.hopeful[i]).score)
			}
		})
	}
	fitting.Wait()
}

// bound is the most that a part could score.
func (a *Analysis) bound(p part) float64 {
	const leeway = 2
	alone := float64(a.alone[p]) + leeway
	if alone < 0 {
		return alone
	}
	bound := a.hope(p) - a.prior(p)
	if bound > 0 {
		for _, i := range a.back.of(p) {
			bound += backCredit * a.weighings[i].cost
		}
	}
	return min(alone, bound)
}

// hope is the most that a part could gain on the paths that cross it forwards.
func (a *Analysis) hope(p part) (hope float64) {
	for _, i := range a.lossy.of(p) {
		if w := &a.weighings[i]; w.isLossy() && !w.isMute() {
			hope += w.cost
		}
	}
	return hope
}

// A queue has the highest score first. A score is an upper bound unless it was fitted in this turn.
type queue []queued

type queued struct {
	episode
	turn int
}

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	return q[i].score > q[j].score || q[i].score == q[j].score && q[i].part < q[j].part
}
func (q *queue) Push(any) { panic("a queue only shrinks") }
func (q *queue) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil
}

// grow assumes the best episode of some parts, again and again, and returns those that it assumed. It
// gives up once mostInPlace of them can no longer score what is needed.
func (a *Analysis) grow(parts []part, needed float64) (added []*episode) {
	var q queue
	for _, p := range parts {
		if bound := a.bound(p); bound > 0 {
			q = append(q, queued{episode{part: p, score: bound}, -1})
		}
	}
	for heap.Init(&q); len(q) > 0 && q[0].score > 0; heap.Fix(&q, 0) {
		top := &q[0]
		if scoreOf(added)+float64(max(0, mostInPlace-len(added)))*top.score < needed {
			break
		}
		if top.turn == len(added) {
			added = append(added, new(top.episode))
			a.assume(added[len(added)-1], +1)
		} else if bound := a.bound(top.part); bound < top.score {
			top.score = bound
		} else {
			*top = queued{a.fit(top.part), len(added)}
		}
	}
	return added
}
