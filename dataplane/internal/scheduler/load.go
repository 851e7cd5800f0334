package scheduler

import (
	"time"

	"volur/dataplane/internal/clock"
)

// A thread is saturated in a window if it is busy for more than saturatedShare of it.
const (
	loadWindow     = 100 * time.Millisecond
	saturatedShare = 0.97
)

// Load is how hard a thread has worked.
type Load struct {
	// Busy is the time spent on frames.
	Busy time.Duration
	// Saturated is the length of all windows in which the thread had no rest.
	Saturated time.Duration
}

// A LoadMeter measures a Load. Setting that to zero starts it anew.
type LoadMeter struct {
	Total Load

	windowStart  clock.Ticks
	busyInWindow clock.Ticks
}

func (m *LoadMeter) addBusy(from, to clock.Ticks) {
	if from-m.windowStart >= clock.FromDuration(loadWindow) {
		m.startWindow(from)
	}
	m.busyInWindow += to - from
	m.Total.Busy += (to - from).Duration()

	if length := to - m.windowStart; length >= clock.FromDuration(loadWindow) {
		if float64(m.busyInWindow) > saturatedShare*float64(length) {
			m.Total.Saturated += length.Duration()
		}
		m.startWindow(to)
	}
}

func (m *LoadMeter) startWindow(at clock.Ticks) {
	m.windowStart = at
	m.busyInWindow = 0
}
