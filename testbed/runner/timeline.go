package runner

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/switchd/control"
	"volur/testbed/experiment"
	"volur/testbed/results"
	"volur/testbed/workload"
	"volur/topo/graph"
)

// playTimeline injects each fault and changes each link at its time.
func (r *activeRun) playTimeline(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return r.changeLinks(ctx) })
	group.Go(func() error {
		for _, fault := range r.Faults {
			if !r.sleepUntil(ctx, fault.At) {
				return ctx.Err()
			}
			if len(fault.Lookups) > 0 {
				// The faults that follow do not wait for the commands.
				group.Go(func() error { return r.lookUpAndInject(ctx, fault) })
			} else if err := r.inject(ctx, fault.Fault); err != nil {
				return err
			}
		}
		return nil
	})
	return group.Wait()
}

// sleepUntil waits for a time of the timeline, and returns false if ctx ends first.
func (r *activeRun) sleepUntil(ctx context.Context, seconds float64) bool {
	return workload.SleepUntil(ctx, r.start.Add(experiment.Seconds(seconds)))
}

// changeLinks makes each change at its time, and records when that really was.
func (r *activeRun) changeLinks(ctx context.Context) error {
	for _, change := range r.Changes {
		if !r.sleepUntil(ctx, change.At) {
			return ctx.Err()
		}
		change.At = roundedSeconds(time.Since(r.start))
		if _, err := r.lab.SetLink(ctx, change.LinkChange); err != nil {
			return fmt.Errorf("change %v: %w", change, err)
		}
		r.record.Changes = append(r.record.Changes, change)
	}
	return nil
}

// lookUpAndInject runs the commands that say where a fault is, and injects it there.
func (r *activeRun) lookUpAndInject(ctx context.Context, fault experiment.Fault) error {
	var answers []string
	var last *job
	for _, lookup := range fault.Lookups {
		last = &job{run: r, Command: lookup.Command, host: lookup.Hosts[0], keepsOutput: true}
		if err := cmp.Or(last.execute(ctx), ctx.Err()); err != nil {
			return err
		}
		answer, err := lookup.Answer(last.outputs[0])
		if err != nil {
			return last.fail(err.Error())
		}
		answers = append(answers, answer)
	}

	located, err := fault.Located(r.Topology, answers)
	if err != nil {
		const maxQuoted = 80
		return last.fail(fmt.Sprintf("printed %.*q, which is no place for the fault (%v)",
			maxQuoted, strings.Join(answers, " "), err))
	}
	return r.inject(ctx, located)
}

// inject adds a fault to the lab, and records when that really was.
func (r *activeRun) inject(ctx context.Context, fault results.Fault) error {
	// A distributed lab would give the same ID to two faults that are added at once.
	r.faultsMutex.Lock()
	defer r.faultsMutex.Unlock()

	fault.At = roundedSeconds(time.Since(r.start))
	status, err := r.lab.AddFault(ctx, fault.Fault)
	if err != nil {
		return err
	}
	r.injected[status.ID] = fault
	return nil
}

// recordFaults records the timeline's faults and those that commands have added, in order of time.
func (r *activeRun) recordFaults(ctx context.Context) error {
	history, err := r.lab.FaultHistory(ctx)
	if err != nil {
		return err
	}
	r.record.Faults = mergeFaults(r.Topology, r.injected, history, r.start)
	return nil
}

// mergeFaults returns the faults that a run injected, by ID, and the others in its lab's history.
func mergeFaults(
	t *graph.Topology, injected map[int]results.Fault, history []control.FaultStatus, start time.Time,
) []results.Fault {
	byID := map[int]results.Fault{}
	maps.Copy(byID, injected)
	for _, status := range history {
		fault, isInjected := byID[status.ID]
		if !isInjected {
			fault = results.Fault{
				Fault:     status.Fault,
				At:        roundedSeconds(status.Began.Sub(start)),
				Silent:    experiment.SilentComponents(t, status.Fault),
				ByCommand: true,
			}
			fault.After = 0 // At includes it.
		}
		lasted := max(time.Millisecond, status.Ended.Sub(status.Began).Round(time.Millisecond))
		if !status.Ended.IsZero() && (status.For == 0 || lasted < status.For) {
			fault.For = lasted // It was cleared.
		}
		byID[status.ID] = fault
	}

	faults := []results.Fault{}
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		fault := byID[id]
		fault.Place(t)
		faults = append(faults, fault)
	}
	slices.SortStableFunc(faults, func(a, b results.Fault) int { return cmp.Compare(a.At, b.At) })
	return faults
}
