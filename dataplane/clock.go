package dataplane

import (
	"time"

	"golang.org/x/sys/unix"
)

// ticks is time since the plane was made, in 64ths of a nanosecond: fine enough for the shortest
// frame at 100 Gbit/s, and good for four years.
type ticks int64

const (
	tickBits       = 6
	ticksPerSecond = 1e9 << tickBits
	never          = ticks(1) << 62
)

func toTicks(d time.Duration) ticks { return ticks(d) << tickBits }

func (t ticks) duration() time.Duration { return time.Duration(t >> tickBits) }

// An epoch ties Go's clock to the kernel's, with which XDP stamps frames.
type epoch struct {
	start       time.Time
	monotonicNS int64
}

func newEpoch() epoch {
	// Of a few readings, keep the one that was least interrupted.
	var best epoch
	for tries, shortest := 0, time.Hour; tries < 5; tries++ {
		var kernel unix.Timespec
		before := time.Now()
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &kernel) // cannot fail for this clock
		if took := time.Since(before); took < shortest {
			shortest = took
			best = epoch{before.Add(took / 2), kernel.Nano()}
		}
	}
	return best
}

func (e *epoch) now() ticks { return toTicks(time.Since(e.start)) }

// A stampReader turns stamps into times.
type stampReader struct {
	now      ticks
	stampNow uint64
}

const stampMarkBits = 16

func (e *epoch) stampsAround(now ticks) stampReader {
	return stampReader{now, uint64(e.monotonicNS+int64(now.duration())) << stampMarkBits}
}

// timeOf returns the time nearest to now that has the low bits which a stamp keeps.
func (s stampReader) timeOf(stamp uint64) ticks {
	return s.now + toTicks(time.Duration(int64(stamp-s.stampNow)>>stampMarkBits))
}
