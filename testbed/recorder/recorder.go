// Package recorder records the throughput, queue and drops of link directions over time.
//
// This package is not part of Volur's public API, and may change in any release.
package recorder

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"volur/testbed/lab"
	"volur/testbed/results"
	"volur/topo/graph"
)

// These are the measures of the series that a Recorder makes.
const (
	Throughput = "link throughput"
	Queue      = "queue"
	Drops      = "drops"
)

// Interval returns the time between samples for a run of some duration: about as many as a plot has room for.
func Interval(duration time.Duration) time.Duration {
	const samples = 400
	const step = 50 * time.Millisecond
	return max(step, (duration / samples).Round(step))
}

// A Recorder samples some link directions from Start until Stop.
type Recorder struct {
	meter *Meter
	start time.Time
	// last is when the previous sample was taken.
	last                     time.Time
	throughput, queue, drops []results.Series

	cancel context.CancelFunc
	done   chan struct{}
}

// Start takes a sample of the directions, and then another after each interval. The series' times count from start.
// t is the topology that the lab was planned from. A later sample that fails leaves a gap.
func Start(
	ctx context.Context, l *lab.Lab, t *graph.Topology, directions []graph.Direction,
	start time.Time, interval time.Duration,
) (*Recorder, error) {
	r := newRecorder(NewMeter(l, l.Scale, directions), t, directions, start)
	if len(directions) == 0 {
		return r, nil
	}
	if _, err := r.meter.Read(ctx); err != nil {
		return nil, fmt.Errorf("record the links: %w", err)
	}
	r.last = time.Now()

	ctx, r.cancel = context.WithCancel(ctx)
	r.done = make(chan struct{})
	go r.run(ctx, interval)
	return r, nil
}

func newRecorder(meter *Meter, t *graph.Topology, directions []graph.Direction, start time.Time) *Recorder {
	r := &Recorder{meter: meter, start: start, last: start}
	for _, d := range directions {
		name := nameOf(t, d)
		throughput := results.Series{Name: name, Measure: Throughput, Unit: results.InBitsPerSecond}
		r.throughput = append(r.throughput, throughput)
		r.queue = append(r.queue, results.Series{Name: name, Measure: Queue, Unit: results.InBytes})
		r.drops = append(r.drops, results.Series{Name: name, Measure: Drops, Unit: "frames/s"})
	}
	return r
}

func (r *Recorder) run(ctx context.Context, interval time.Duration) {
	defer close(r.done)
	// A timer, unlike a ticker, never follows a late sample with a very short interval, whose rates would be noise.
	timer := time.NewTimer(interval)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
		case <-ctx.Done():
			return
		}
		readings, _ := r.meter.Read(ctx) // The run itself reports a daemon that has failed.
		if ctx.Err() != nil {
			return
		}
		r.add(time.Now(), readings)
		timer.Reset(interval)
	}
}

// add records the readings of the interval that has just ended. Without readings it records a gap.
func (r *Recorder) add(now time.Time, readings []Reading) {
	middle := r.last.Add(now.Sub(r.last) / 2).Sub(r.start).Round(time.Millisecond).Seconds()
	r.last = now
	for i := range r.queue {
		reading := Reading{math.NaN(), math.NaN(), math.NaN(), math.NaN()}
		if readings != nil {
			reading = readings[i]
		}
		r.throughput[i].Add(middle, math.Round(reading.BitsPerSecond))
		r.drops[i].Add(middle, math.Round(100*reading.DropsPerSecond)/100)
		r.queue[i].Add(middle, math.Round(reading.MeanQueue))
		r.queue[i].Peaks = append(r.queue[i].Peaks, math.Round(reading.PeakQueue))
	}
}

// Stop ends the recording, and returns its series. It may be called more than once.
func (r *Recorder) Stop() []results.Series {
	if r.cancel != nil {
		r.cancel()
		<-r.done
	}
	return slices.Concat(r.throughput, r.queue, r.drops)
}
