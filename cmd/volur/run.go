package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/switchd/control"
	"volur/testbed/experiment"
	"volur/testbed/report"
	"volur/testbed/results"
	"volur/testbed/runner"
)

func (a *app) runCommand() *cobra.Command {
	var options runner.Options
	var out, machines string
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "run EXPERIMENT.yaml --out DIR",
		Short: "Run an experiment, or go on with one",
		Long: "Run an experiment, each run in a lab of its own. Runs that DIR has already are not made again.\n" +
			"It exits with 1 if an expectation is not met.",
		Example: "  sudo volur run examples/experiments/first.yaml --out first\n  volur run examples/experiments/first.yaml --dry-run",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			e, err := experiment.LoadFor(args[0], machines)
			if err != nil {
				return err
			}
			a.warn(e.Warnings)
			if dryRun {
				return a.listTrials(e)
			} else if out == "" {
				return input.Errorf("say where the results go: add --out DIR")
			}
			return a.run(cmd.Context(), e, out, options)
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `folder` for the results")
	addIntFlag(cmd, &options.Jobs, 1, 1024, "jobs", "run `N` labs at once (default 1)")
	cmd.Flags().StringVar(&machines, "machines", "", "spread each lab over the machines in this `file`")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "check the file and list its runs; needs no root")
	return cmd
}

func (a *app) run(ctx context.Context, e *experiment.Experiment, out string, options runner.Options) error {
	var finish func()
	options.Progress, finish = a.runProgress(e)
	options.Warn = a.warnOf
	r, err := runner.Run(ctx, e, out, options)
	finish()
	if r != nil {
		defer machine.GiveToSudoer(out) // so that `volur report` needs no root
	}
	if err != nil {
		return err
	}
	page, err := report.Write(r, out)
	if err != nil {
		return err
	}
	return cmp.Or(a.reportResults(r, page), r.Unmet())
}

func (a *app) runProgress(e *experiment.Experiment) (progress func(finished, planned int, run *results.Run), finish func()) {
	step, finishBar := func(string) {}, func() {}
	return func(finished, planned int, run *results.Run) {
		if run == nil {
			fmt.Fprintf(a.log, "%s: %s to make, of %d\n", e.Name, counted(planned-finished, "run"), planned)
			step, finishBar = a.progress(planned - finished)
			if isTerminal(a.log) {
				step(e.Name)
			}
			return
		}
		what := strings.TrimSpace(run.ID + " " + e.Label(run.Point))
		if !run.Faithful {
			what += " (NOT faithful)"
		}
		step(what)
	}, func() { finishBar() }
}

func (a *app) listTrials(e *experiment.Experiment) error {
	type planned struct {
		results.Identity
		Faults []results.Fault `json:"faults"`
	}
	var runs []planned
	var total time.Duration
	for _, t := range e.Trials {
		runs = append(runs, planned{t.Identity, t.Faults})
		total = total + t.Duration + t.Drain
	}
	return a.report(map[string]any{"name": e.Name, "runs": runs, "seconds": total.Seconds()}, func(p *page) {
		p.row("RUN", "POINT", "SEED", "FAULTS")
		for _, run := range runs {
			var faults []string
			for _, f := range run.Faults {
				faults = append(faults, fmt.Sprintf("%gs %s", f.At, control.Describe(f.Fault)))
			}
			p.row(run.ID, cmp.Or(e.Label(run.Point), "-"), run.Seed, strings.Join(faults, "; "))
		}
		p.line("%s is valid: %s, of up to %v in all", e.Name, counted(len(runs), "run"), total.Round(time.Second))
	})
}
