package link

import (
	"math"

	"volur/dataplane/internal/clock"
	"volur/topo/graph"
)

// red is Random Early Detection (Floyd and Jacobson, 1993), with each frame chosen independently.
type red struct {
	weight         float64
	maxProbability float64
	// The thresholds and the average are queue lengths in ticks.
	minThreshold, maxThreshold float64
	average                    float64
	// decayedUntil is the time up to which idleness has been taken into the average.
	decayedUntil clock.Ticks
}

func newRED(settings graph.RED, m *model) *red {
	return &red{
		weight:         settings.Weight,
		maxProbability: settings.Probability,
		minThreshold:   float64(m.drainTime(settings.Min)),
		maxThreshold:   float64(m.drainTime(settings.Max)),
	}
}

// chooses updates the average for a frame that is offered, and reports whether to mark or drop that frame.
// A negative backlog is the time for which the link has been idle.
func (r *red) chooses(backlog clock.Ticks, m *model) bool {
	// While the link is idle, the average decays as if frames of this size had found the queue empty.
	const typicalFrame = 1000
	if idle := min(-backlog, m.lastOffer-r.decayedUntil); idle > 0 {
		r.average *= math.Pow(1-r.weight, float64(idle)/(typicalFrame*m.byteTime))
		r.decayedUntil = m.lastOffer
	}
	r.average += r.weight * (float64(max(backlog, 0)) - r.average)

	switch {
	case r.average >= r.maxThreshold:
		return true
	case r.average <= r.minThreshold:
		return false
	}
	probability := r.maxProbability * (r.average - r.minThreshold) / (r.maxThreshold - r.minThreshold)
	return m.random.Uniform() < probability
}
