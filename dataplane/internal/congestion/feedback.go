package congestion

import (
	"math"
	"math/bits"

	"volur/dataplane/packet"
	"volur/topo/balance"
)

// notRouted takes the place of the metric of a path that routes do not allow, in the answer to a query.
const notRouted = math.MaxUint8

// A Ranker works out the congestion feedback that ToRs give their hosts. The zero value is ready to use.
type Ranker struct {
	// rotation changes the order of equal paths from one ranking to the next.
	rotation int
	metrics  [balance.MaxPaths]uint8
}

// Feedback finds the least congested of the routed paths to a rack.
func (k *Ranker) Feedback(m *Meter, r *RemoteRack) packet.Feedback {
	// A rank holds a path's metric, a tie-breaker and the path's number, so the best path has the lowest.
	const (
		worstMetric  = math.MaxUint8 + 1
		noRank       = worstMetric << 16
		rotationStep = 23
	)
	k.rotation += rotationStep

	best, second := noRank, noRank
	ties := lowest{metric: worstMetric}
	for i := range r.uplinks {
		up := &r.uplinks[i]
		bestOfUplink := noRank
		for set := up.paths & r.Routed; set != 0; set &= set - 1 {
			path := bits.TrailingZeros64(set) & pathMask
			metric := r.congestionOf(m, up, path)
			k.metrics[path] = uint8(metric)
			tieBreaker := (path + k.rotation) & pathMask
			bestOfUplink = min(bestOfUplink, metric<<16|tieBreaker<<8|path)
			ties = ties.with(set&-set, metric)
		}
		second = min(second, max(best, bestOfUplink))
		best = min(best, bestOfUplink)
	}

	if second == noRank {
		second = best
	}
	return packet.Feedback{Rack: r.index, Best: uint8(best), Other: uint8(second), Ties: ties.set}
}

// Answer is Feedback, and also returns the metric of each path. The slice is valid until the next ranking.
func (k *Ranker) Answer(m *Meter, r *RemoteRack) (packet.Feedback, []uint8) {
	metrics := k.metrics[:r.Paths()]
	for path := range metrics {
		metrics[path] = notRouted
	}
	return k.Feedback(m, r), metrics
}

// lowest is the set of candidates that share the lowest metric so far.
type lowest struct {
	set    uint64
	metric int
}

// with takes in one more candidate, which is given as its bit.
func (l lowest) with(candidate uint64, metric int) lowest {
	switch {
	case metric < l.metric:
		return lowest{candidate, metric}
	case metric == l.metric:
		return lowest{l.set | candidate, metric}
	}
	return l
}
