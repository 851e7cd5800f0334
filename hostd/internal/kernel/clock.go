package kernel

import (
	"time"

	"golang.org/x/sys/unix"
)

// Monotonic reads CLOCK_MONOTONIC, in nanoseconds. The host programs take their timestamps from this clock.
func Monotonic() uint64 {
	var clock unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &clock) // It cannot fail for this clock.
	return uint64(clock.Nano())
}

// An Instant is one moment, by both Go's clock and the host programs' clock.
type Instant struct {
	Time      time.Time
	Monotonic uint64
}

// Now reads both clocks.
func Now() Instant {
	return Instant{Time: time.Now(), Monotonic: Monotonic()}
}

// Since returns the time from a timestamp of the host programs to the instant. It is negative for a later timestamp.
func (i Instant) Since(timestamp uint64) time.Duration {
	return time.Duration(i.Monotonic - timestamp)
}
