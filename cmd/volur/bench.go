package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"volur/bench"
	"volur/internal/input/units"
)

// benchFlags holds the flags that `volur bench` and `volur bench suite` share.
type benchFlags struct {
	repeats   int
	plotFile  string
	jsonFile  string
	keepAwake bool
}

func (r *benchFlags) addFlags(cmd *cobra.Command, options *bench.Options) {
	r.repeats = 5
	addIntFlag(cmd, &r.repeats, 1, 1000, "repeat", "measure `N` times (default 5)")
	addFlag(cmd, &options.Duration, units.ParseDuration, "duration", "the `time` of each measurement (default 2s)")
	cmd.Flags().BoolVar(&r.keepAwake, "keep-awake", false, keepAwakeHelp)
	cmd.Flags().StringVar(&r.plotFile, "plot", "", "draw the results in this .svg, .png or .pdf `file`")
	cmd.Flags().StringVar(&r.jsonFile, "save", "", "also write the JSON to this `file`")
}

func (a *app) benchCommand() *cobra.Command {
	var run benchFlags
	o := bench.DefaultOptions()
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure packet rate, latency and CPU time, on veths or NICs",
		Example: "  sudo volur bench --size 64,512,1518,imix --plot sizes.svg\n" +
			"  sudo volur bench --system volur,ovs,testpmd --zero-loss\n" +
			"  sudo volur bench --nics enp1s0f0,enp1s0f1,enp2s0f0,enp2s0f1 --generator-cpus 0,1 --cpus 2,3",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cases, err := o.Cases()
			if err != nil {
				return err
			}
			return a.bench(cmd.Context(), cases, run, false)
		},
	}

	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.Systems, "system", o.Systems,
		"the `systems` to compare: "+strings.Join(bench.Systems(), ", "))
	flags.StringSliceVar(&o.Sizes, "size", o.Sizes, "frame `sizes`, from 64 to 1518 or imix")
	addIntFlag(cmd, &o.Flows, 1, bench.MaxFlows, "flows", "send `N` UDP flows (default 256)")
	flags.Float64Var(&o.Mpps, "mpps", 0, "pace the generator to this `rate` in place of sending flat out")
	flags.BoolVar(&o.ZeroLoss, "zero-loss", false, "also search for the highest rate without loss (RFC 2544)")
	flags.BoolVar(&o.TCP, "tcp", false, "run iperf3 in place of the generator")
	addIntFlag(cmd, &o.Hops, 1, 60, "hops", "put `N` switches in a row (default 1)")
	addFlag(cmd, &o.Rate, units.ParseRate, "rate", "the `rate` of each link, for systems that shape (default 10Gbit)")
	flags.IntSliceVar(&o.CPUs, "cpus", o.CPUs, "the `CPUs` of the switch, a worker each")
	flags.IntSliceVar(&o.GeneratorCPUs, "generator-cpus", o.GeneratorCPUs, "the `CPUs` of the generator and sink")
	flags.BoolVar(&o.BusyPoll, "busy-poll", false, "have Volur's workers spin")
	flags.StringSliceVar(&o.NICs, "nics", nil,
		"use these unused interfaces: `TX,RX[,IN,OUT]`, with TX cabled to IN and OUT to RX")
	addFlag(cmd, &o.DstMAC, net.ParseMAC, "dst-mac", "the `MAC` of a router that is not Volur, between TX and RX")
	run.addFlags(cmd, &o)
	cmd.AddCommand(a.benchSuiteCommand())
	return cmd
}

func (a *app) benchSuiteCommand() *cobra.Command {
	var run benchFlags
	o := bench.DefaultOptions()
	cmd := &cobra.Command{
		Use:   "suite [SECTION…]",
		Short: "Run the comparison with peers that docs/performance.md reports",
		Long: "Run the comparison with peers that docs/performance.md reports, or sections of it:\n" +
			strings.Join(bench.SuiteSections, ", ") + ".",
		Example:   "  sudo volur bench suite one-hop memory",
		ValidArgs: bench.SuiteSections,
		RunE: func(cmd *cobra.Command, sections []string) error {
			if len(sections) == 0 {
				sections = bench.SuiteSections
			}
			cases, err := bench.Suite(sections, o.Duration)
			if err != nil {
				return err
			}
			return a.bench(cmd.Context(), cases, run, true)
		},
	}
	run.addFlags(cmd, &o)
	return cmd
}

// bench runs the cases and prints the report. If judge is true, the report includes the project's targets.
func (a *app) bench(ctx context.Context, cases []bench.Case, run benchFlags, judge bool) error {
	if run.plotFile != "" {
		if err := bench.CheckPlotPath(run.plotFile); err != nil {
			return err
		}
	}

	step, finish := a.progress(len(cases) * run.repeats)
	report, err := bench.Run(ctx, cases, run.repeats, run.keepAwake, step)
	finish()
	if err != nil {
		return err
	}
	if judge {
		report.Judge()
	}

	err = a.report(report, func(p *printer) { printBench(p, report) })
	if run.jsonFile != "" {
		err = errors.Join(err, saveFile(run.jsonFile, func(w io.Writer) error { return writeJSON(w, report) }))
	}
	if run.plotFile != "" {
		err = errors.Join(err, report.Plot(run.plotFile))
	}
	return err
}

func printBench(p *printer, report *bench.Report) {
	p.line("%s, %s, Linux %s. Medians of %d, with the range of the first figure.",
		report.Processor, counted(report.CPUs, "CPU"), report.Kernel, report.Repeats)
	for _, results := range report.ByScenario() {
		metrics := bench.MetricsOf(results)
		heading := []any{results[0].Scenario}
		for _, metric := range metrics {
			heading = append(heading, metric)
		}
		p.line("")
		p.row(heading...)
		for _, result := range results {
			p.row(benchCells(result, metrics)...)
		}
	}
	if len(report.Targets) > 0 {
		printTargets(p, report.Targets)
	}
}

func printTargets(p *printer, targets []bench.Target) {
	p.line("")
	p.row("TARGET", "REACHED", "95% INTERVAL", "GOAL", "VERDICT")
	hasUndecided := false
	for _, t := range targets {
		interval := "-"
		if t.Interval != nil {
			interval = figure(t.Interval.Low) + " to " + figure(t.Interval.High)
		}
		goal := either(t.AtMost, "≤ ", "≥ ") + fmt.Sprint(t.Bound)
		verdict := either(t.Verdict == bench.Missed, "MISSED", string(t.Verdict))
		p.row(t.What, figure(t.Value), interval, goal, verdict)
		hasUndecided = hasUndecided || t.Verdict == bench.Undecided
	}

	p.line("")
	p.line("A target is level if its interval contains the goal.")
	if hasUndecided {
		p.line("It is undecided if it has no interval. An interval needs --repeat %d or more.", bench.MinRepeats)
	}
}

// benchCells returns a result's row: the median of each metric, and the range of the first.
func benchCells(result bench.Result, metrics []bench.Metric) []any {
	cells := []any{"  " + result.System}
	if result.Skipped != "" {
		return append(cells, "skipped: "+result.Skipped)
	}
	for i, metric := range metrics {
		s := result.Metrics[metric]
		switch {
		case s.Samples == nil:
			cells = append(cells, "-")
		case i == 0:
			cells = append(cells, fmt.Sprintf("%s (%s–%s)", figure(s.Median), figure(s.Min), figure(s.Max)))
		default:
			cells = append(cells, figure(s.Median))
		}
	}
	return cells
}

// figure writes a number with three significant digits, or as a whole number if it has more.
func figure(value float64) string {
	if value >= 999.5 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
