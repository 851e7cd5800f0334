// Package watch polls a running lab, for `volur ui`, `volur top` and `volur events`.
//
// This package is not part of Volur's public API, and may change in any release.
package watch

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"volur/switchd/control"
	"volur/testbed/lab"
)

// Poll gives up once polls have failed maxFailures times in a row, and for minOutage. A shorter outage may only mean
// that a daemon died as it answered, or that the lab is being taken down.
const (
	maxFailures = 5
	minOutage   = 3 * time.Second
)

// Poll calls handle with a snapshot of the lab at once, and then after each interval. It stops when
// handle fails, ctx ends or the lab is taken down.
func Poll(ctx context.Context, l *lab.Lab, interval time.Duration, handle func(Snapshot) error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()

	p := poller{lab: l}
	failures := 0
	lastSuccess := time.Now()
	for {
		snapshot, pollErr := p.poll(ctx)
		if ctx.Err() != nil {
			return nil // Being told to stop is no failure.
		}
		if err := checkStillUp(l); errors.Is(err, lab.ErrBroken) {
			pollErr = err // A lab that is half taken down looks broken.
		} else if err != nil {
			return err
		}

		if pollErr == nil {
			failures = 0
			lastSuccess = time.Now()
			if err := handle(snapshot); err != nil {
				return err
			}
		} else {
			failures++
			if failures >= maxFailures && time.Since(lastSuccess) >= minOutage {
				return pollErr
			}
		}

		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

// checkStillUp fails if the lab has been taken down, even if a new lab now has its name.
func checkStillUp(l *lab.Lab) error {
	current, err := lab.Open(l.Name)
	if err != nil {
		return err
	}
	if !current.Created.Equal(l.Created) {
		return fmt.Errorf("lab %s was removed, and another has its name: run this again to watch the new lab", l.Name)
	}
	return nil
}

// A poller takes successive snapshots of one lab.
type poller struct {
	lab           *lab.Lab
	previous      Snapshot
	previousStats control.Stats
}

// poll takes a snapshot. For a daemon that does not answer, the snapshot keeps what the previous one had.
func (p *poller) poll(ctx context.Context) (Snapshot, error) {
	info, err := p.lab.Info(ctx)
	if err != nil {
		return Snapshot{}, err
	}

	s := p.previous
	s.Time = time.Now()
	s.State = info.State
	s.Daemons = maps.Clone(info.Daemons)
	for _, machine := range info.Machines {
		for name, pid := range machine.Daemons {
			s.Daemons[name+" on "+machine.Name] = pid
		}
	}

	if finding, err := p.lab.Service.Finding(ctx); err == nil {
		s.Suspects = finding.Suspects
		s.Congested = finding.Congested
		s.Delayed = finding.Delayed
	}
	if faults, err := p.lab.Faults(ctx); err == nil {
		s.Faults = faults
	}
	if stats, err := p.lab.Stats(ctx, false); err == nil {
		s.setRates(info.Links, p.previousStats, stats, p.lab.Scale)
		p.previousStats = stats
	} else {
		if len(s.Links) == 0 { // the first snapshot must list the links even without their counters
			s.setRates(info.Links, control.Stats{}, control.Stats{}, p.lab.Scale)
		}
		s.clearRates()
		s.Warning = err.Error()
	}

	p.previous = s
	return s, nil
}
