package service

import (
	"sync/atomic"
	"time"

	"volur/internal/input"
	"volur/service/localize"
)

// The probe sweep takes sweepShare of the budget of probes, and at most maxSweepRate probes a second.
const (
	sweepShare   = 0.2
	maxSweepRate = 2000
)

// MinSweepBudget is the lowest budget of probes whose share is enough for a probe sweep.
const MinSweepBudget = 20

// MaxSweep is the longest that an operator may ask the probe sweep to run for.
const MaxSweep = CountWindow

// A sweeper decides when the probe sweep runs, and how fast.
type sweeper struct {
	// isSteady says that the sweep never stops.
	isSteady bool
	// until is the end of the sweep that an operator last asked for.
	until atomic.Pointer[time.Time]

	// Only the localiser's goroutine uses the remaining fields.
	plan   localize.Sweep
	tokens bucket
}

func (s *sweeper) isRunning() bool {
	until := s.until.Load()
	return s.isSteady || until != nil && time.Now().Before(*until)
}

// sweepFor has the probe sweep run from now on for a time, or for longer if it was going to.
func (l *localiser) sweepFor(duration time.Duration) error {
	if l.prober.budget < MinSweepBudget {
		return input.Errorf("a probe sweep needs %d probes a second, and has %d: raise --probes of `volur up`",
			MinSweepBudget, l.prober.budget)
	}
	if duration <= 0 || duration > MaxSweep {
		return input.Errorf("a probe sweep of %v is not possible: give a time of up to %v", duration, MaxSweep)
	}
	end := time.Now().Add(duration)
	if until := l.prober.sweeper.until.Load(); until == nil || until.Before(end) {
		l.prober.sweeper.until.Store(&end)
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.signal()
	return nil
}
