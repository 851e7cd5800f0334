package localize

import (
	"container/heap"
	"math"
	"runtime"
	"sync"
)

// maxReplacements is how many hypotheses may take the place of one.
const maxReplacements = 3

// computeSoloScores fits every candidate while no hypothesis is assumed.
func (a *Analysis) computeSoloScores() {
	a.soloScores = make([]float32, len(a.keys))
	goroutines := a.parallelism()

	var fitting sync.WaitGroup
	for first := range goroutines {
		own := *a // The copy shares all but its term buffer, which is still empty.
		fitting.Go(func() {
			for i := first; i < len(own.candidates); i += goroutines {
				c := own.candidates[i]
				own.soloScores[c] = float32(own.fit(c).score)
			}
		})
	}
	fitting.Wait()
}

// parallelism returns how many goroutines to fit with. It is one, so as to leave the machine to its other work, unless
// there are very many observations.
func (a *Analysis) parallelism() int {
	const observationsEach = 200_000
	return max(1, min(runtime.GOMAXPROCS(0), len(a.observations)/observationsEach))
}

// scoreBound returns an upper bound on a candidate's score. It takes far less time than a fit.
func (a *Analysis) scoreBound(c componentID) float64 {
	// Other hypotheses can raise a score a little above the solo score.
	const margin = 2
	soloBound := float64(a.soloScores[c]) + margin
	if a.isOnOddPair != nil && a.isOnOddPair[c] {
		soloBound = math.Inf(1) // The solo score did not consider a fault on some pairs.
	}
	if soloBound < 0 {
		return soloBound
	}

	costBound := a.unexplainedCost(c) - a.penalty(c)
	if costBound > 0 {
		for _, i := range a.byACKs.of(c) {
			costBound += ackWeight * a.residuals[i].cost
		}
	}
	return min(soloBound, costBound)
}

// assumeGreedily assumes the best hypothesis on any of the candidates, and repeats that while the best has a positive
// score. It returns the hypotheses that it assumed. It gives up early once maxReplacements hypotheses can no longer
// reach a total of scoreToBeat.
//
// The search is lazy. A new hypothesis lowers the scores of the others, so an old score is an upper bound, and only the
// candidate at the top of the heap needs a new fit.
func (a *Analysis) assumeGreedily(candidates []componentID, scoreToBeat float64) (added []*hypothesis) {
	var best scoreHeap
	for _, c := range candidates {
		if bound := a.scoreBound(c); bound > 0 {
			best = append(best, heapEntry{hypothesis: hypothesis{component: c, score: bound}, fittedAt: neverFitted})
		}
	}
	heap.Init(&best)

	for len(best) > 0 && best[0].score > 0 {
		top := &best[0]
		remaining := max(0, maxReplacements-len(added))
		if totalScore(added)+float64(remaining)*top.score < scoreToBeat {
			break
		}

		if top.fittedAt == len(added) { // The score is exact, and no other candidate can beat it.
			h := top.hypothesis
			a.assume(&h)
			added = append(added, &h)
		} else if bound := a.scoreBound(top.component); bound < top.score {
			top.score = bound
		} else {
			*top = heapEntry{hypothesis: a.fit(top.component), fittedAt: len(added)}
		}
		heap.Fix(&best, 0)
	}
	return added
}

// A heapEntry is a candidate in assumeGreedily.
type heapEntry struct {
	hypothesis
	// fittedAt is how many hypotheses had been added when this one was fitted, or neverFitted. If more have been added
	// since, the score is only an upper bound.
	fittedAt int
}

const neverFitted = -1

// A scoreHeap is a heap.Interface with the highest score on top. Of equal scores, the lowest componentID comes first.
type scoreHeap []heapEntry

func (s scoreHeap) Len() int      { return len(s) }
func (s scoreHeap) Swap(i, j int) { s[i], s[j] = s[j], s[i] }

func (s scoreHeap) Less(i, j int) bool {
	if s[i].score == s[j].score {
		return s[i].component < s[j].component
	}
	return s[i].score > s[j].score
}

func (s *scoreHeap) Push(any) { panic("a scoreHeap never grows") }

func (s *scoreHeap) Pop() any {
	*s = (*s)[:len(*s)-1]
	return nil
}
