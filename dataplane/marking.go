package dataplane

import (
	"math"

	"volur/topo/graph"
)

// signalCongestion marks the frame if the queue calls for it, or drops it and returns false.
// A wait below zero is how long the link has been idle.
func (w *worker) signalCongestion(l *lane, f frame, wait ticks) bool {
	m := &l.wire
	early := m.red != nil && m.red.chooses(wait, m)
	switch {
	case !early && wait <= m.markAbove:
	case w.head(f).MarkCongested():
		l.counters.Marked++
	case early:
		w.drop(l, f, RED)
		return false
	}
	return true
}

// earlyDetection is RED (Floyd and Jacobson, 1993), with each frame chosen independently.
type earlyDetection struct {
	graph.RED
	low, high, average float64 // ticks
	idleCounted        ticks
}

func (r *earlyDetection) chooses(wait ticks, m *wire) bool {
	const typicalFrame = 1000
	if idle := min(-wait, m.lastOffer-r.idleCounted); idle > 0 {
		r.average *= math.Pow(1-r.Weight, float64(idle)/(typicalFrame*m.byteTime))
		r.idleCounted = m.lastOffer
	}
	r.average += r.Weight * (float64(max(wait, 0)) - r.average)
	return r.average >= r.high || r.average > r.low && uniform(&m.random) < r.Probability*(r.average-r.low)/(r.high-r.low)
}
