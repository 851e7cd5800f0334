package link_test

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/planetest"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

// However rarely a queue is sampled, its area and peak agree with those of looking at it all the time.
func TestSamplesOfAQueueMissNothingBetweenThem(t *testing.T) {
	const step = 100 * time.Nanosecond
	const largestFrame = 1514 + 24
	property.Check(t, func(t *rapid.T) {
		config := link.Config{Topology: planetest.Star(t, "rate: 1Gbit, buffer: 30KB"), Scale: 1}
		if rapid.Bool().Draw(t, "shared") {
			config.Shared = make([]link.SharedTransmitter, 6)
		}
		shape := config.Topology.Links[0].Shapes[0]
		pool := planetest.Pool(t)
		var timetable link.Timetable
		d := link.NewSet(config, pool).Get(graph.Direction{})
		d.Connect(new(planetest.Sink), &timetable)

		var now clock.Ticks
		var area float64
		var peak uint64
		for range rapid.IntRange(1, 12).Draw(t, "bursts") {
			for _, size := range rapid.SliceOfN(rapid.IntRange(14, 1514), 0, 30).Draw(t, "sizes") {
				d.OfferOne(planetest.Frame(t, pool, make([]byte, size), now))
			}
			peak = max(peak, d.QueueAt(now))
			if rapid.IntRange(0, 3).Draw(t, "new rate") == 0 {
				shape.Rate = units.Rate(rapid.IntRange(5e8, 2e9).Draw(t, "rate"))
				d.SetShape(shape, now)
			}
			for range rapid.IntRange(0, 2000).Draw(t, "steps") {
				area += float64(d.QueueAt(now+clock.FromDuration(step/2))) * step.Seconds()
				now += clock.FromDuration(step)
			}
			if !rapid.Bool().Draw(t, "sample") {
				continue
			}

			got := d.SampleQueue(now)
			oneByte := now.Duration().Seconds() // QueueAt rounds down to whole bytes.
			if math.Abs(got.Area-area) > 0.002*area+2*oneByte+1e-6 {
				t.Fatalf("got an area of %g byte-seconds, want %g", got.Area, area)
			}
			if got.Peak > peak+2 || got.Peak+largestFrame+2 < peak {
				t.Fatalf("got a peak of %d bytes, want up to a frame less than %d", got.Peak, peak)
			}
			peak = got.Length
		}
	})
}
