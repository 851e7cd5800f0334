package localize

import (
	"cmp"
	"slices"
)

// Congestion is a link direction whose queue has dropped packets. That is no fault.
type Congestion struct {
	Component
	// Loss is the share of TCP's packets that were lost on the paths through it, from 0 to 1. Where there is no TCP, it
	// is the share of the probes.
	Loss float64 `json:"loss"`
	// Queued is the share of the probes through it that met a queue, from 0 to 1.
	Queued float64 `json:"queued"`
}

// Probes show a queue if there are at least minProbesForQueue, and minQueuedShare of them met one.
const (
	minProbesForQueue = 12
	minQueuedShare    = 0.15
)

func (t *probeTally) showsQueue() bool {
	return t.sent >= minProbesForQueue && t.queuedShare() >= minQueuedShare
}

// isCongestion reports whether a queue explains the losses of an assumed hypothesis that is not confirmed. Probes have
// then usually met a queue, or those that met none have not lost their share.
func (a *Analysis) isCongestion(h *hypothesis) bool {
	a.shiftPredictions(h, -1)
	defer a.shiftPredictions(h, +1)
	const clearlyAgainst, usuallyQueued = -2, 0.5
	probes := a.probesOf(h, isSmallest)
	if !probes.showsQueue() {
		return false
	}
	if h.sparesProbes || probes.queuedShare() >= usuallyQueued {
		return true
	}
	return a.probeSupport(h) <= clearlyAgainst
}

// A directionTally sums what has crossed one link direction.
type directionTally struct {
	tcp tcpTally
	// Large probes count as queued behind even the shortest queue, so only the smallest show a long one.
	probes, smallest probeTally
}

func (t *directionTally) add(o *observation) {
	if o.isTCP {
		t.tcp.sent += float64(max(o.sent, o.maxLost))
		t.tcp.lost += float64(o.maxLost)
		return
	}
	t.probes.add(o)
	if isSmallest(o) {
		t.smallest.add(o)
	}
}

func (t *directionTally) loss() float64 {
	if t.tcp.sent < MinPacketsToJudge {
		return t.probes.lost / t.probes.sent
	}
	return t.tcp.lost / t.tcp.sent
}

// findCongestion returns the queues that explain the losses which have no cause yet, and gives those losses theirs.
func (a *Analysis) findCongestion(causes []cause) (found []Congestion, queues []directionID) {
	const maxQueues = 32

	tallies := make([]directionTally, len(a.directions))
	var lossy []int
	var packets, lostToFaults float64
	for i := range a.observations {
		o := &a.observations[i]
		for _, d := range o.directions {
			tallies[d].add(o)
		}
		if o.maxLost > 0 && causes[i] == unknownCause {
			lossy = append(lossy, i)
		} else {
			lostToFaults += float64(o.maxLost)
		}
		packets += float64(o.sent)
	}

	// Many queues that drop a little look like a background, so a high background is not taken at its word here.
	otherLoss := usualLinks*min(a.background.mean, maxBackgroundBesideQueues) + tcpBackground +
		misattributedShare*lostToFaults/max(1, packets)

	for len(found) < maxQueues {
		queue, exists := a.likeliestQueue(lossy, tallies, otherLoss)
		if !exists {
			break
		}
		found = append(found, Congestion{
			Component: a.component(a.directions[queue]),
			Loss:      tallies[queue].loss(),
			Queued:    tallies[queue].smallest.queuedShare(),
		})
		queues = append(queues, queue)
		lossy = slices.DeleteFunc(lossy, func(i int) bool {
			crosses := slices.Contains(a.observations[i].directions, queue)
			if crosses {
				causes[i] = congestionCause
			}
			return crosses
		})
	}
	slices.SortStableFunc(found, func(x, y Congestion) int { return cmp.Compare(y.Loss, x.Loss) })
	return found, queues
}

// likeliestQueue returns the link direction whose queue best explains the observations at some positions, if they lose
// clearly more than the rate otherLoss.
//
// A probe tells only that there was a queue somewhere on its path. So the queue is taken to be on the link direction
// that has the most losses and the highest share of probes that met a queue.
func (a *Analysis) likeliestQueue(lossy []int, tallies []directionTally, otherLoss float64) (directionID, bool) {
	lostOn := map[directionID]float64{}
	for _, i := range lossy {
		for _, d := range a.observations[i].directions {
			lostOn[d] += float64(a.observations[i].maxLost)
		}
	}

	best := directionID(-1)
	bestScore := 0.0
	for d, lost := range lostOn {
		expected := otherLoss * a.packetsOn[d]
		score := (lost - expected) * tallies[d].smallest.queuedShare()
		isCongested := surprise(lost, expected) >= minSurprise && tallies[d].smallest.showsQueue()
		if isCongested && compareThen(score, bestScore, best, d) > 0 {
			best = d
			bestScore = score
		}
	}
	return best, best >= 0
}

// isBehind reports whether most of an unconfirmed hypothesis's losses are on paths through some congested queues.
func (a *Analysis) isBehind(queues []directionID, h *hypothesis) bool {
	const minShare = 0.8
	isQueue := func(d directionID) bool { return slices.Contains(queues, d) }
	var lost, behind float32
	for _, i := range a.byLostData.of(h.component) {
		o := &a.observations[i]
		if !h.hits(&a.residuals[i]) {
			continue
		}
		lost += o.maxLost
		if slices.ContainsFunc(o.directions, isQueue) {
			behind += o.maxLost
		}
	}
	return behind > 0 && behind >= minShare*lost
}

const (
	// usualLinks is the number of links on a path across a fat tree.
	usualLinks                = 6
	maxBackgroundBesideQueues = 5e-4
)
