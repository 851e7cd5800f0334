package ui

import (
	"context"
	"sync"
	"time"

	"volur/internal/input"
	"volur/testbed/recorder"
	"volur/topo/graph"
)

// historyLength is how many readings of every link are kept: two minutes' worth.
const historyLength = int(2 * time.Minute / pollInterval)

// A history has the recent readings of all links, so that a link has a past when the user first clicks it.
type history struct {
	mutex   sync.Mutex
	moments []moment
}

// A moment has the readings of one interval, by graph.Direction.Index. It has none if they are not known.
type moment struct {
	end      time.Time
	readings []reading
}

// A reading is a recorder.Reading in half the space, which counts in a lab with thousands of links.
type reading struct {
	BitsPerSecond  float32 `json:"bits_per_s"`
	DropsPerSecond float32 `json:"drops_per_s"`
	MeanQueue      float32 `json:"queue_bytes"`
	PeakQueue      float32 `json:"peak_queue_bytes"`
}

// newMeter returns a meter for both directions of all links.
func newMeter(source recorder.Source, scale, links int) *recorder.Meter {
	directions := make([]graph.Direction, 2*links)
	for i := range directions {
		directions[i] = graph.DirectionAt(i)
	}
	return recorder.NewMeter(source, scale, directions)
}

func (h *history) add(end time.Time, readings []recorder.Reading) {
	m := moment{end: end, readings: make([]reading, len(readings))}
	for i, r := range readings {
		m.readings[i] = reading{
			BitsPerSecond:  float32(r.BitsPerSecond),
			DropsPerSecond: float32(r.DropsPerSecond),
			MeanQueue:      float32(r.MeanQueue),
			PeakQueue:      float32(r.PeakQueue),
		}
	}

	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.moments = append(h.moments, m)
	if len(h.moments) > historyLength {
		h.moments[0] = moment{}
		h.moments = h.moments[1:]
	}
}

// A historyQuery names a link by its place in the snapshot's list.
type historyQuery struct {
	Link int `json:"link"`
}

// A linkMoment is what a link did in the interval that ends at a time.
type linkMoment struct {
	Time time.Time `json:"time"`
	// Sides has the direction from A to B, and then the other. It is empty for a gap.
	Sides []reading `json:"sides"`
}

func (h *history) ofLink(_ context.Context, query historyQuery) ([]linkMoment, error) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	answer := make([]linkMoment, len(h.moments))
	for i, m := range h.moments {
		answer[i] = linkMoment{Time: m.end, Sides: []reading{}}
		links := len(m.readings) / 2
		if links == 0 {
			continue
		}
		if query.Link < 0 || query.Link >= links {
			return nil, input.Errorf("the lab has no link %d: give a number from 0 to %d", query.Link, links-1)
		}
		answer[i].Sides = m.readings[2*query.Link:][:2]
	}
	return answer, nil
}
