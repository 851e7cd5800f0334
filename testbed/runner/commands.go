package runner

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/testbed/experiment"
	"volur/testbed/reading"
	"volur/testbed/results"
	"volur/testbed/workload"
)

// A startedCommand is a command, with a job for each of its hosts.
type startedCommand struct {
	experiment.Command
	jobs []*job
}

// addCommand makes the jobs of a command, and keeps them so that their output can be read at the end of the run.
func (r *activeRun) addCommand(command experiment.Command) []*job {
	var jobs []*job
	for _, host := range command.Hosts {
		jobs = append(jobs, &job{run: r, Command: command, host: host, keepsOutput: command.IsRead()})
	}
	r.commands = append(r.commands, startedCommand{Command: command, jobs: jobs})
	return jobs
}

// runSteps runs commands one after the other, each on all its hosts at once.
func (r *activeRun) runSteps(ctx context.Context, steps []experiment.Command) error {
	for _, command := range steps {
		group, groupCtx := errgroup.WithContext(ctx)
		for _, j := range r.addCommand(command) {
			group.Go(func() error { return j.execute(groupCtx) })
		}
		if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// runCommands runs each of the workload's commands at its time. A command that is still running at the end of the
// drain is stopped, and does not count as failed.
func (r *activeRun) runCommands(ctx context.Context) error {
	ctx, cancel := context.WithDeadline(ctx, r.start.Add(r.Duration+r.Drain))
	defer cancel()

	group, ctx := errgroup.WithContext(ctx)
	for _, command := range r.Commands {
		for _, j := range r.addCommand(command) {
			group.Go(func() error {
				if !workload.SleepUntil(ctx, r.start.Add(command.At)) {
					return nil
				}
				return j.execute(ctx)
			})
		}
	}
	return group.Wait()
}

// A timedFailure is a failure whose time is not yet counted from the run's start, which may lie ahead.
type timedFailure struct {
	results.Failure
	time time.Time
}

func (r *activeRun) addFailure(failure results.Failure) {
	r.failuresMutex.Lock()
	defer r.failuresMutex.Unlock()
	r.failures = append(r.failures, timedFailure{Failure: failure, time: time.Now()})
}

// recordCommands records the metrics that the commands' output gives, and which commands failed. It returns the
// commands' series.
func (r *activeRun) recordCommands() (series []results.Series, _ error) {
	clock := experiment.Clock{Start: r.start, Warmup: r.Warmup, Scale: r.record.Scale}
	for _, command := range r.commands {
		var outputs [][]reading.Output
		for _, j := range command.jobs {
			outputs = append(outputs, j.outputs)
		}
		measured := command.Measure(outputs, clock)
		series = append(series, measured.Series...)
		maps.Copy(r.record.Values, measured.Values)
		for i, j := range command.jobs {
			if problem := measured.Problems[i]; problem != "" {
				if err := j.fail(problem); err != nil {
					return nil, err
				}
			}
		}
	}

	for _, failure := range r.failures {
		failure.At = roundedSeconds(failure.time.Sub(r.start))
		r.record.Failures = append(r.record.Failures, failure.Failure)
	}
	if len(r.commands) > 0 || slices.ContainsFunc(r.Topology.Hosts, hasOwnCommand) {
		r.record.Values[results.CommandsFailed] = float64(len(r.failures))
	}
	return series, nil
}
