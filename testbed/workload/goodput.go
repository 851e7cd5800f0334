package workload

import (
	"math"
	"sync/atomic"
	"time"

	"volur/testbed/recorder"
	"volur/testbed/results"
)

// A goodputMeter counts the payload that arrives in each interval from a run's start. The intervals are fixed, so the
// counts of several machines can be added.
type goodputMeter struct {
	interval time.Duration
	start    atomic.Pointer[time.Time]
	bytes    []atomic.Int64
}

// newGoodputMeter returns a meter for a schedule's duration. It counts nothing before begin.
func newGoodputMeter(duration time.Duration) *goodputMeter {
	interval := goodputInterval(duration)
	return &goodputMeter{interval: interval, bytes: make([]atomic.Int64, duration/interval)}
}

// goodputInterval is longer than that of links, because a receiver learns of its bytes only wakeUpBytes at a time.
func goodputInterval(duration time.Duration) time.Duration { return 2 * recorder.Interval(duration) }

func (m *goodputMeter) begin(start time.Time) { m.start.Store(&start) }

func (m *goodputMeter) add(now time.Time, bytes int) {
	start := m.start.Load()
	if start == nil || now.Before(*start) {
		return
	}
	if index := int(now.Sub(*start) / m.interval); index < len(m.bytes) {
		m.bytes[index].Add(int64(bytes))
	}
}

func (m *goodputMeter) counts() []int64 {
	counts := make([]int64, len(m.bytes))
	for i := range counts {
		counts[i] = m.bytes[i].Load()
	}
	return counts
}

// goodputSeries returns the rate at which a schedule's payload arrived, in model time. counts are from goodputMeter.
func goodputSeries(schedule *Schedule, counts []int64, scale int) []results.Series {
	if len(schedule.Flows) == 0 || len(counts) == 0 {
		return nil
	}
	seconds := goodputInterval(schedule.Duration).Seconds()
	series := results.Series{Name: results.Workload, Measure: results.Goodput, Unit: results.InBitsPerSecond}
	for i, bytes := range counts {
		series.Add((float64(i)+0.5)*seconds, math.Round(8*float64(bytes)*float64(max(1, scale))/seconds))
	}
	return []results.Series{series}
}
