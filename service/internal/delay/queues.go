package delay

import (
	"slices"
	"time"

	"volur/topo/graph"
)

// nearby is how close in time two trains must be for one to tell about the queues that the other met.
const nearby = time.Second

// Queued reports, for each probe of a train, whether a queue stood on its path that may have been full. A probe is
// judged with its nearest neighbours that arrived, so that one which was lost is judged like any other.
func (m *Monitor) Queued(t *Train) []bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	e := m.expect(t)
	if t.Bytes > 0 && m.hasUntimableQueue(t, e) || m.mayDropAnswers(t) {
		return slices.Repeat([]bool{true}, len(t.Probes))
	}
	if !slices.ContainsFunc(t.Probes, isTimed) {
		return slices.Repeat([]bool{m.wasQueuedNearby(t)}, len(t.Probes))
	}

	// Any full queue drops large probes, even one whose buffer is far smaller than the topology says. So they count
	// only where there is no queue at all.
	empty, short := m.limits(t, e)
	if t.Bytes > 0 {
		return above(t, e, empty)
	}
	return above(t, e, short)
}

func isTimed(p Probe) bool { return p.IsTimed }

// limits returns the highest excess at which a train's path has no queue, and the highest at which no queue is near
// to being full.
func (m *Monitor) limits(t *Train, e expectation) (empty, short time.Duration) {
	var longest time.Duration
	for _, probe := range t.Probes {
		if probe.IsTimed {
			longest = max(longest, probe.Delay-e.delay)
		}
	}
	for _, d := range t.Forward {
		for _, s := range *m.historyOf(d).ofSize(t.Bytes) {
			longest = max(longest, s.excess)
		}
	}

	// A queue is short beside every buffer on the way, and beside the longest that probes have lately come through. The
	// second holds even if a buffer is smaller than the topology says.
	empty = m.levelOf(t) + e.noise
	return empty, max(empty, min(e.shortestQueue/4, longest/2))
}

// above reports, for each probe, whether it or its nearest timed neighbours had an excess above a limit, or a mark that
// warns of drops.
func above(t *Train, e expectation, limit time.Duration) []bool {
	isAbove := make([]bool, len(t.Probes))
	lastTimed := -1
	wasAbove := false
	for i, probe := range t.Probes {
		isAbove[i] = wasAbove
		if !probe.IsTimed {
			continue
		}
		wasAbove = probe.Delay-e.delay > limit || probe.IsMarked && !e.marksEarly
		for j := max(0, lastTimed); j <= i; j++ {
			isAbove[j] = isAbove[j] || wasAbove
		}
		lastTimed = i
	}
	return isAbove
}

// hasUntimableQueue reports whether a train crosses a busy link direction whose queue is too short to stand out from
// the noise even when it is full.
func (m *Monitor) hasUntimableQueue(t *Train, e expectation) bool {
	const busyLoad = 0.2
	minQueue := 3 * e.noise
	return slices.ContainsFunc(t.Forward, func(d graph.Direction) bool {
		shape := m.shape(d)
		return m.tcpLoad(d) >= busyLoad && sendingTime(shape.Buffer, shape.Rate) < minQueue
	})
}

// mayDropAnswers reports whether RED may be dropping the answers to some echoes. RED goes by the average length of
// a queue, so it also drops while the queue is empty. It marks probes instead, but answers cannot be marked.
func (m *Monitor) mayDropAnswers(t *Train) bool {
	const minWarnedShare, busyLoad = 0.1, 0.5
	return slices.ContainsFunc(t.Reverse, func(d graph.Direction) bool {
		if m.shape(d).RED != (graph.RED{}) && m.tcpLoad(d) >= busyLoad {
			return true
		}
		return m.shareNearby(d, t.SentAt, func(s *sample) bool { return s.wasWarned }) >= minWarnedShare
	})
}

// wasQueuedNearby judges a train of which nothing arrived, by the other trains that crossed one of its link directions
// at about the same time. Small probes fit in a queue that is nearly full, so for them it takes more to be a queue.
func (m *Monitor) wasQueuedNearby(t *Train) bool {
	wasQueued := func(s *sample) bool { return s.wasQueued }
	lostSome := func(s *sample) bool { return s.arrived < s.sent }
	return slices.ContainsFunc(t.directions(), func(d graph.Direction) bool {
		queuedShare := m.shareNearby(d, t.SentAt, wasQueued)
		if t.Bytes > 0 {
			return queuedShare >= 0.5
		}
		return queuedShare == 1 && m.shareNearby(d, t.SentAt, lostSome) > 0
	})
}

// shareNearby returns the share of a link direction's trains around a time that have a property, or 0 without any.
func (m *Monitor) shareNearby(d graph.Direction, at time.Time, has func(*sample) bool) float64 {
	trains, having := 0.0, 0.0
	for _, s := range m.historyOf(d).all() {
		if s.sentAt.Sub(at).Abs() > nearby {
			continue
		}
		trains++
		if has(s) {
			having++
		}
	}
	return having / max(1, trains)
}
