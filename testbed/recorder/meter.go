package recorder

import (
	"context"

	"volur/switchd/control"
	"volur/topo/graph"
)

// A Source gives samples of link directions, with an entry for each machine. A *lab.Lab is one.
type Source interface {
	SampleLinks(ctx context.Context, directions []int, previous []control.Samples) ([]control.Samples, error)
}

// Reading is what a link direction did over an interval. Its rates are in model time.
type Reading struct {
	// BitsPerSecond includes each frame's overhead on the wire, so a full link shows its own rate.
	BitsPerSecond  float64
	DropsPerSecond float64
	// MeanQueue and PeakQueue are in bytes, and cover every instant of the interval.
	MeanQueue, PeakQueue float64
}

// A Meter turns successive samples of some link directions into readings.
type Meter struct {
	source     Source
	scale      float64
	directions []int
	previous   []control.Samples
}

// NewMeter returns a Meter for a lab with the given scale.
func NewMeter(source Source, scale int, directions []graph.Direction) *Meter {
	m := &Meter{source: source, scale: float64(max(1, scale))}
	for _, d := range directions {
		m.directions = append(m.directions, d.Index())
	}
	return m
}

// Read returns a reading for each direction, over the time since the previous call. It returns nil if it cannot know:
// the first time, after an error, and when the counters have been reset.
func (m *Meter) Read(ctx context.Context) ([]Reading, error) {
	before := m.previous
	after, err := m.source.SampleLinks(ctx, m.directions, before)
	if err != nil {
		m.previous = nil
		return nil, err
	}
	m.previous = after
	if before == nil {
		return nil, nil
	}

	// One machine models a direction, though another may drop its frames. Each has a clock of its own.
	readings := make([]Reading, len(m.directions))
	for machine := range after {
		if !m.add(readings, before[machine], after[machine]) {
			return nil, nil
		}
	}
	return readings, nil
}

// add adds one machine's share to the readings, and reports whether its two samples can be compared.
func (m *Meter) add(readings []Reading, before, after control.Samples) bool {
	seconds := (after.At - before.At).Seconds()
	if after.Epoch != before.Epoch || seconds <= 0 {
		return false
	}
	modelSeconds := seconds / m.scale
	for i, now := range after.Links {
		then := before.Links[i]
		r := &readings[i]
		r.BitsPerSecond += max(0, 8*float64(now.SentBytes-then.SentBytes)/modelSeconds)
		r.DropsPerSecond += float64(now.Drops-then.Drops) / modelSeconds
		r.MeanQueue += max(0, (now.QueueArea-then.QueueArea)/seconds)
		// A peak is the queue that a frame found, without that frame. On a link with no other queue the mean is more.
		r.PeakQueue = max(r.PeakQueue, float64(now.QueuePeak), r.MeanQueue)
	}
	return true
}
