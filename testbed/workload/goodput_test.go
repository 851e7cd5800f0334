package workload

import (
	"slices"
	"testing"
	"time"

	"volur/testbed/results"
)

func TestGoodputCountsWhatArrivesWithinTheDuration(t *testing.T) {
	schedule := Schedule{Duration: 350 * time.Millisecond, Flows: make([]Flow, 1)}
	meter := newGoodputMeter(schedule.Duration)
	start := time.Now()
	meter.add(start, 999) // Persistent connections are opened before the start.
	meter.begin(start)
	for _, ms := range []time.Duration{-1, 0, 99, 250, 320, 9000} {
		meter.add(start.Add(ms*time.Millisecond), 1000)
	}

	const scale = 10
	got := goodputSeries(&schedule, meter.counts(), scale)[0].Values
	if want := (results.Numbers{1.6e6, 0, 0.8e6}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
