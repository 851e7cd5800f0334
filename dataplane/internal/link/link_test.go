package link_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/planetest"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

// referenceLink is a drop-tail link of 1 Gbit/s, written as plainly as possible. Its times are in nanoseconds.
type referenceLink struct {
	buffer, delay, idleAt int
}

func (l *referenceLink) offer(at, size int) (arrival int, dropped bool) {
	const nsPerByte, overhead = 8, 24
	departure := max(at, l.idleAt) + (max(size, 60)+overhead)*nsPerByte
	if departure-at > (l.buffer+overhead)*nsPerByte {
		return 0, true
	}
	l.idleAt = departure
	return departure + l.delay, false
}

// The fast path, the general path and the path for several workers must all agree with the reference,
// however the frames are cut into batches.
func TestArrivalsAndDropsMatchAReference(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		reference := referenceLink{buffer: rapid.IntRange(2000, 40_000).Draw(t, "buffer"), delay: 5000}
		settings := fmt.Sprintf("rate: 1Gbit, delay: 5us, buffer: %d", reference.buffer)
		config := link.Config{Topology: planetest.Star(t, settings), Scale: 1}
		if rapid.Bool().Draw(t, "shared") {
			config.Shared = make([]link.SharedTransmitter, 6)
		}
		pool := planetest.Pool(t)
		var sink planetest.Sink
		var timetable link.Timetable
		d := link.NewSet(config, pool).Get(graph.Direction{})
		d.Connect(&sink, &timetable)

		var want []int
		now, offered := 0, 0
		for range rapid.IntRange(1, 20).Draw(t, "batches") {
			var batch []buffer.Frame
			for _, size := range rapid.SliceOfN(rapid.IntRange(14, 1514), 1, 40).Draw(t, "sizes") {
				now += rapid.IntRange(0, 10_000).Draw(t, "gap")
				at := clock.FromDuration(time.Duration(now))
				batch = append(batch, planetest.Frame(t, pool, make([]byte, size), at))
				if arrival, dropped := reference.offer(now, size); !dropped {
					want = append(want, arrival)
				}
			}
			offered += len(batch)
			d.Offer(batch)
		}

		planetest.Drain(&timetable)
		var got []int
		for _, f := range sink.Frames {
			got = append(got, int(f.At.Duration()))
		}
		if !slices.Equal(got, want) || int(d.Counters.Drops[drop.QueueFull]) != offered-len(want) {
			t.Fatalf("got arrivals %v and drops %v, want arrivals %v", got, d.Counters.Drops, want)
		}
	})
}

func TestATimetableMergesDirectionsInOrderOfTime(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		pool := planetest.Pool(t)
		links := link.NewSet(link.Config{Topology: planetest.Star(t, "rate: 1Gbit"), Scale: 1}, pool)
		var sink planetest.Sink
		var timetable link.Timetable
		offered := 0
		for d := range links.All() {
			d.Connect(&sink, &timetable)
			for _, at := range rapid.SliceOfN(rapid.Int64Range(0, 1e7), 0, 20).Draw(t, "times") {
				d.OfferOne(planetest.Frame(t, pool, make([]byte, 100), clock.Ticks(at)))
				offered++
			}
		}
		slower := graph.Shape{Rate: 1e8, Buffer: 1e6}
		links.Get(graph.Direction{Link: 1}).SetShape(slower, 0)

		planetest.Drain(&timetable)
		byTime := func(a, b buffer.Frame) int { return cmp.Compare(a.At, b.At) }
		if len(sink.Frames) != offered || !slices.IsSortedFunc(sink.Frames, byTime) {
			t.Fatalf("of %d frames these came: %v", offered, sink.Frames)
		}
	})
}
