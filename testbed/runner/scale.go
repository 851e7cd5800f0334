package runner

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sort"
	"strings"
	"time"

	"volur/internal/input"
	"volur/testbed/experiment"
	"volur/testbed/lab"
	"volur/testbed/results"
	"volur/testbed/workload"
	"volur/topo/graph"
)

const (
	// trialTime is how long a trial goes on after the last command has started.
	trialTime = 5 * time.Second
	// maxBusyInTrial leaves room for a load that is still growing when a trial ends, as long flows add up.
	maxBusyInTrial = 0.85
	// maxLateInTrial is half of the share that a faithful run may have, since that share varies from run to run.
	maxLateInTrial = 0.01
)

// scales are the candidates for an automatic scale. Each is about 1.4 times the one before.
var scales = []int{
	1, 2, 3, 5, 7, 10, 14, 20, 30, 40, 50, 70, 100, 140, 200, 300, 400, 500, 700,
	1000, 1400, 2000, 3000, 4000, 5000, 7000, 10_000,
}

// A Trial is the outcome of trying a load at one scale.
type Trial struct {
	Scale int
	// Problem says why the scale does not hold. It is "" if it does.
	Problem string
}

// ScaleForPaperLoad measures the least scale at which this machine carries the paper's load on a topology. That is
// web-search flows between all hosts, at 40% of their links' rates.
func ScaleForPaperLoad(ctx context.Context, t *graph.Topology, options lab.Options, onTrial func(Trial)) (int, error) {
	options.Scale = graph.MaxScale
	plan, err := lab.NewPlan(t, options)
	if err != nil {
		return 0, err
	}
	spec := experiment.RunSpec{Settings: experiment.Settings{
		Topology: plan.Topology(),
		Lab:      options,
		Duration: time.Hour, // A trial is only the start of it.
		Traffic:  []workload.Traffic{{Sizes: workload.BuiltIn("websearch"), Load: 0.4, Pattern: workload.Uniform}},
	}}
	if err := spec.Traffic[0].Check(spec.Topology, options.Scale, trialTime); err != nil {
		return 0, fmt.Errorf("--scale auto cannot try the paper's load, so give a number: %w", err)
	}
	spec.Lab.Name = fmt.Sprint("scale-", os.Getpid())
	return leastScale([]experiment.RunSpec{spec}, func(spec experiment.RunSpec) (Trial, error) {
		return try(ctx, spec, Options{OnTrial: onTrial})
	})
}

// fillInScale returns the runs with one scale in place of every automatic one, so that their results compare. A resumed
// experiment keeps the scale that it has.
func (r *runner) fillInScale(ctx context.Context, specs []experiment.RunSpec) ([]experiment.RunSpec, error) {
	hasOwnScale := func(spec experiment.RunSpec) bool { return !spec.HasAutoScale() }
	automatic := slices.DeleteFunc(slices.Clone(specs), hasOwnScale)
	if len(automatic) == 0 {
		return specs, nil
	}
	scale, err := r.scaleFor(ctx, automatic)
	if err != nil {
		return nil, err
	}

	specs = slices.Clone(specs)
	for i := range specs {
		if specs[i].HasAutoScale() {
			specs[i].Lab.Scale = scale
		}
	}
	return specs, nil
}

func (r *runner) scaleFor(ctx context.Context, specs []experiment.RunSpec) (int, error) {
	for _, run := range r.folder.Runs {
		if slices.ContainsFunc(specs, func(spec experiment.RunSpec) bool { return spec.ID == run.ID }) {
			return run.Scale, nil
		}
	}
	if r.Jobs > 1 {
		return 0, input.Errorf("an automatic scale is for one lab at a time: leave out --jobs, or give a scale")
	}

	onePerPoint := slices.DeleteFunc(specs, func(spec experiment.RunSpec) bool { return spec.Repeat > 1 })
	return leastScale(onePerPoint, func(spec experiment.RunSpec) (Trial, error) {
		spec.Lab.Name = r.labName("scale")
		return try(ctx, spec, Options{OnTrial: r.OnTrial, ImageProgress: r.ImageProgress})
	})
}

// leastScale returns the least of the scales that holds for all the runs. It assumes that a higher scale holds
// wherever a lower one does.
func leastScale(specs []experiment.RunSpec, try func(experiment.RunSpec) (Trial, error)) (int, error) {
	candidates := scales
	var last Trial
	var err error
	for i, spec := range specs {
		holds := func(index int) bool {
			if err == nil {
				spec.Lab.Scale = candidates[index]
				last, err = try(spec)
			}
			return err != nil || last.Problem == ""
		}
		// The runs of a sweep tend to need the same scale, so that is tried first.
		if i > 0 {
			if holds(0) {
				continue
			}
			candidates = candidates[1:]
		}
		candidates = candidates[sort.Search(len(candidates), holds):]
		if len(candidates) == 0 {
			return 0, fmt.Errorf("no scale holds: at %d, %s", last.Scale, last.Problem)
		}
	}
	return candidates[0], err
}

// try makes the start of a run, without its timeline, and keeps nothing of it.
func try(ctx context.Context, spec experiment.RunSpec, options Options) (Trial, error) {
	isStretched := spec.ModelTime // At a low scale, the whole run could be too short to judge.
	spec = spec.InRealTime()
	duration := trialTime
	for _, command := range spec.Commands {
		duration = max(duration, command.At+trialTime)
	}
	isCutShort := duration < spec.Duration
	if isCutShort || isStretched {
		spec.Duration = duration
	}
	spec.Warmup = 0
	spec.Drain = 0
	spec.Faults = nil
	spec.Changes = nil
	spec.After = nil
	spec.Commands = slices.Clone(spec.Commands)
	for i := range spec.Commands {
		spec.Commands[i].Required = false // It may well fail when it is cut short.
	}
	spec.Localize.Methods = nil

	folder, err := os.MkdirTemp("", "volur-trial")
	if err != nil {
		return Trial{}, err
	}
	run := newActiveRun(spec, results.Machine{}, folder, options)
	if err := run.execute(ctx); err != nil {
		removeUnlessLogsAreNeeded(ctx, folder, err)
		return Trial{}, fmt.Errorf("try a scale of %d: %w", spec.Lab.Scale, err)
	}
	defer os.RemoveAll(folder)

	trial := Trial{Scale: spec.Lab.Scale}
	lateShare := float64(run.stats.Lateness.Late) / float64(max(1, run.stats.FramesOut))
	switch {
	case !run.record.Faithful:
		trial.Problem = strings.Join(run.record.Problems, "; ")
	case lateShare > maxLateInTrial:
		trial.Problem = fmt.Sprintf("%.1f%% of frames left late, which leaves no margin", 100*lateShare)
	case isCutShort && run.stats.Busy > maxBusyInTrial:
		trial.Problem = fmt.Sprintf("the workers were busy for %.0f%% of the time", 100*run.stats.Busy)
	}
	if options.OnTrial != nil {
		options.OnTrial(trial)
	}
	return trial, nil
}
