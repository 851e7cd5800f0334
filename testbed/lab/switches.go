package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"volur/internal/input"
	"volur/switchd/control"
)

// Every switchd of a lab is told of every fault and every link change, and applies those that concern its switches.

// Status returns the current state of the links.
func (l *Lab) Status(ctx context.Context) (control.Status, error) {
	statuses, _, err := askAll(l, l.parts, func(p *part) (control.Status, error) {
		status, err := p.switchd.Status(ctx)
		status.Warnings = l.onMachine(p, status.Warnings)
		return status, err
	})
	if err != nil {
		return control.Status{}, err
	}
	return control.MergeStatuses(statuses), nil
}

// Stats returns the switches' counters. If reset is set, the counters then start again from zero.
func (l *Lab) Stats(ctx context.Context, reset bool) (control.Stats, error) {
	stats, answered, err := askAll(l, l.parts, func(p *part) (control.Stats, error) {
		return p.switchd.Stats(ctx, reset)
	})
	if err != nil {
		return control.Stats{}, err
	}
	if !l.IsDistributed() {
		return stats[0], nil
	}

	for i, p := range answered {
		stats[i].Warnings = l.onMachine(p, stats[i].Warnings)
		for j, problem := range stats[i].Problems {
			stats[i].Problems[j] = fmt.Sprintf("on %s, %s", p.machine, problem)
		}
	}
	for _, p := range l.parts {
		if !slices.Contains(answered, p) {
			problem := fmt.Sprintf("machine %s has not reported its counters", p.machine)
			stats[0].Problems = append(stats[0].Problems, problem)
		}
	}
	return control.MergeStats(stats), nil
}

// SetLink changes the settings of the links between two nodes, and returns the links as they are afterwards.
func (l *Lab) SetLink(ctx context.Context, change control.LinkChange) ([]control.Link, error) {
	answers, _, err := askAll(l, l.parts, func(p *part) ([]control.Link, error) {
		return p.switchd.SetLink(ctx, change)
	})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// AddFault injects a fault, or schedules it.
func (l *Lab) AddFault(ctx context.Context, fault control.Fault) (control.FaultStatus, error) {
	id, err := l.nextFaultID(ctx)
	if err != nil {
		return control.FaultStatus{}, err
	}
	accepted := make(chan *part, len(l.parts))
	answers, _, err := askAll(l, l.parts, func(p *part) (control.FaultStatus, error) {
		status, err := p.switchd.AddFault(ctx, fault, id)
		if err == nil {
			accepted <- p
		}
		return status, err
	})
	if err != nil {
		// Only a host's own machine knows whether it can be paused, so the others may have taken the fault.
		for range len(accepted) {
			_, clearErr := (<-accepted).switchd.ClearFaults(ctx, []int{id})
			err = errors.Join(err, clearErr)
		}
		return control.FaultStatus{}, err
	}
	return answers[0], nil
}

// nextFaultID chooses the ID that every switchd is to give a new fault.
// If the lab has a single switchd it returns 0, which lets that switchd choose.
func (l *Lab) nextFaultID(ctx context.Context) (int, error) {
	if len(l.parts) == 1 {
		return 0, nil
	}
	current, err := l.Faults(ctx)
	if err != nil {
		return 0, err
	}
	past, _ := l.FaultHistory(ctx) // A switchd of an earlier release keeps none.
	lastID := 0
	for _, fault := range slices.Concat(current, past) {
		lastID = max(lastID, fault.ID)
	}
	return lastID + 1, nil
}

// Faults lists the faults that have not ended.
func (l *Lab) Faults(ctx context.Context) ([]control.FaultStatus, error) {
	lists, _, err := askAll(l, l.parts, func(p *part) ([]control.FaultStatus, error) {
		return p.switchd.Faults(ctx)
	})
	return control.MergeFaults(lists), err
}

// FaultHistory lists the faults that have begun, in order of ID. It includes the last thousand that have ended.
func (l *Lab) FaultHistory(ctx context.Context) ([]control.FaultStatus, error) {
	lists, _, err := askAll(l, l.parts, func(p *part) ([]control.FaultStatus, error) {
		return p.switchd.FaultHistory(ctx)
	})
	return control.MergeFaults(lists), err
}

// ClearFaults ends the faults with the given IDs, or all faults if no ID is given. It returns the faults that it ended.
func (l *Lab) ClearFaults(ctx context.Context, ids []int) ([]control.FaultStatus, error) {
	// A switchd that was unavailable when a fault was added refuses the fault's ID.
	// So a refusal counts only if every switchd refuses.
	var refusals atomic.Int32
	lists, _, err := askAll(l, l.parts, func(p *part) ([]control.FaultStatus, error) {
		cleared, err := p.switchd.ClearFaults(ctx, ids)
		if input.IsBad(err) && int(refusals.Add(1)) < len(l.parts) {
			return nil, nil
		}
		return cleared, err
	})
	return control.MergeFaults(lists), err
}
