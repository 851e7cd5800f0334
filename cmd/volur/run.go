package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/testbed/experiment"
	"volur/testbed/report"
	"volur/testbed/results"
	"volur/testbed/runner"
)

func (a *app) runCommand() *cobra.Command {
	var options runner.Options
	var overrides experiment.Overrides
	var folder string
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "run EXPERIMENT.yaml --out DIR",
		Short: "Run an experiment, or resume one",
		Long: `Run an experiment, and write its results and a report to DIR. Each run gets a lab of its own,
which --lab names. With --jobs, the run's ID is added to that name.

Runs that are already in DIR are skipped, so the same command resumes an interrupted experiment.
The exit code is 1 if one of the experiment's expectations is not met, or a required command fails.`,
		Example: examples(
			"sudo volur run examples/experiments/first.yaml --out first",
			"volur run examples/experiments/first.yaml --dry-run",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			e, err := experiment.LoadWith(args[0], overrides)
			if err != nil {
				return err
			}
			a.warnAll(e.Warnings)
			if dryRun {
				return a.listRuns(e)
			}
			if folder == "" {
				return input.Errorf("say where the results go: add --out DIR")
			}
			// The environment's name is for finding a lab that is up, so it is not taken for a new one.
			if cmd.Flags().Changed("lab") {
				options.Lab = a.labName
			}
			return a.runExperiment(cmd.Context(), e, folder, options)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&folder, "out", "o", "", "the `folder` for the results")
	addIntFlag(cmd, &options.Jobs, 1, 1024, "jobs", "run `N` labs at once (default 1)")
	addFlag(cmd, &overrides.Scale, experiment.ParseScale, "scale",
		"use the scale `N` in place of the file's; auto measures the least that holds for the workload")
	flags.StringVar(&overrides.Machines, "machines", "", "distribute each lab over the machines listed in this `file`")
	flags.StringVar(&overrides.LAN, "lan", "", lanHelp)
	flags.BoolVar(&dryRun, "dry-run", false, "only check the file and list its runs; needs no root")
	return cmd
}

func (a *app) runExperiment(
	ctx context.Context, e *experiment.Experiment, folder string, options runner.Options,
) error {
	progress := &runProgress{app: a, experiment: e, folder: folder, finish: func() {}}
	options.Progress = progress.update
	options.Warn = a.warn
	options.OnTrial = a.logTrial
	showImage, finishImages := a.imageProgress()
	var imageMutex sync.Mutex
	options.ImageProgress = func(reference string, done, total int64) {
		imageMutex.Lock()
		defer imageMutex.Unlock()
		showImage(reference, done, total)
	}

	r, err := runner.Run(ctx, e, folder, options)
	finishImages()
	progress.finish()
	if r != nil {
		defer machine.GiveToSudoer(folder) // so that `volur report` needs no root
	}
	if err != nil {
		return err
	}

	reportPath, err := report.Write(r, folder)
	if err != nil {
		return err
	}
	a.warnAll(r.FailureWarnings(folder))
	if err := a.reportResults(r, reportPath); err != nil {
		return err
	}
	return r.Unmet()
}

// logTrial shows the progress of a search for a scale.
func (a *app) logTrial(trial runner.Trial) {
	if trial.Problem == "" {
		fmt.Fprintf(a.log, "a scale of %d holds\n", trial.Scale)
	} else {
		fmt.Fprintf(a.log, "a scale of %d is too low: %s\n", trial.Scale, trial.Problem)
	}
}

// A runProgress shows how many of an experiment's runs have finished.
type runProgress struct {
	app        *app
	experiment *experiment.Experiment
	folder     string
	// The first update sets step and finish, because only then is the number of remaining runs known.
	step   func(description string)
	finish func()
	// hasWarned says that a failed command has been shown.
	hasWarned bool
}

// update is a runner.Options.Progress function.
func (p *runProgress) update(finished, total int, run *results.Run) {
	name := p.experiment.Name
	if run == nil {
		remaining := total - finished
		fmt.Fprintf(p.app.log, "%s: %s to make, of %d\n", name, counted(remaining, "run"), total)
		p.step, p.finish = p.app.progress(remaining)
		if isTerminal(p.app.log) {
			p.step(name) // show the empty bar while the first run is under way
		}
		return
	}

	description := strings.TrimSpace(run.ID + " " + p.experiment.Label(run.Point))
	if slices.ContainsFunc(p.experiment.Runs, experiment.RunSpec.HasAutoScale) {
		description += fmt.Sprint(" at scale ", run.Scale)
	}
	if !run.Faithful {
		description += " (NOT faithful)"
	}
	if len(run.Failures) > 0 {
		description += fmt.Sprintf(" (%s FAILED)", counted(len(run.Failures), "command"))
	}
	p.step(description)
	// The summary has more of them. The first is worth knowing before a long sweep ends.
	if len(run.Failures) > 0 && !p.hasWarned && finished < total {
		p.hasWarned = true
		p.app.warn(run.DescribeFailure(run.Failures[0], p.folder))
	}
}
