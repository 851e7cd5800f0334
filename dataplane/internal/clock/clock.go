// Package clock is the dataplane's time: its unit, its origin, and the arrival stamps that XDP puts on frames.
package clock

import (
	"time"

	"golang.org/x/sys/unix"

	"volur/bpf"
)

// Ticks is a duration, or a time since an Epoch, in 64ths of a nanosecond. That is fine enough for the
// shortest frame at 100 Gbit/s, and lasts four years.
type Ticks int64

const (
	tickBits = 6
	// PerSecond is the number of ticks in a second.
	PerSecond = 1e9 << tickBits
	// Never is later than any real time, and leaves room to add a duration without overflow.
	Never = Ticks(1) << 62
)

// FromDuration converts a duration to ticks.
func FromDuration(d time.Duration) Ticks { return Ticks(d) << tickBits }

// Duration converts ticks to a duration, rounding down.
func (t Ticks) Duration() time.Duration { return time.Duration(t >> tickBits) }

// An Epoch is time zero, read from both Go's clock and the kernel's monotonic clock, which XDP uses.
type Epoch struct {
	start       time.Time
	monotonicNS int64
}

// NewEpoch returns an Epoch that begins now.
func NewEpoch() Epoch {
	const readings = 5
	var best Epoch
	shortest := time.Hour

	// The reading that was interrupted the least ties the two clocks most closely.
	for range readings {
		var kernel unix.Timespec
		before := time.Now()
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel) // It cannot fail for this clock.
		if took := time.Since(before); took < shortest {
			shortest = took
			best = Epoch{start: before.Add(took / 2), monotonicNS: kernel.Nano()}
		}
	}
	return best
}

// Now reads the clock.
func (e *Epoch) Now() Ticks { return FromDuration(time.Since(e.start)) }

// Time converts a time since the epoch to wall-clock time.
func (e *Epoch) Time(at Ticks) time.Time { return e.start.Add(at.Duration()) }

// FromMonotonic converts a reading of the kernel's monotonic clock, in nanoseconds.
func (e *Epoch) FromMonotonic(ns int64) Ticks { return FromDuration(time.Duration(ns - e.monotonicNS)) }

// Monotonic is the inverse of FromMonotonic.
func (e *Epoch) Monotonic(at Ticks) int64 { return e.monotonicNS + int64(at.Duration()) }

// A stamp holds bpf.StampMark in its low bits, and the low 48 bits of the kernel's clock above them.
const stampMarkBits = 16

// Stamp returns the stamp that XDP puts on a frame which arrives at the given time.
func (e *Epoch) Stamp(at Ticks) uint64 {
	return uint64(e.Monotonic(at))<<stampMarkBits | bpf.StampMark
}

// A StampReader converts recent stamps to times.
type StampReader struct {
	now      Ticks
	stampNow uint64 // without the mark
}

// StampsAround returns a reader for stamps that were made close to now.
func (e *Epoch) StampsAround(now Ticks) StampReader {
	return StampReader{now: now, stampNow: e.Stamp(now) - bpf.StampMark}
}

// TimeOf returns the time of a stamp. The stamp has only the clock's low bits, so the nearest match is taken.
func (s StampReader) TimeOf(stamp uint64) Ticks {
	offset := time.Duration(int64(stamp-s.stampNow) >> stampMarkBits)
	return s.now + FromDuration(offset)
}
