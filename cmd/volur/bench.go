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

// benchRun is the flags that bench and its suite share.
type benchRun struct {
	repeats    int
	plot, save string
	keepAwake  bool
}

func (r *benchRun) addFlags(cmd *cobra.Command, options *bench.Options) {
	r.repeats = 5
	addIntFlag(cmd, &r.repeats, 1, 1000, "repeat", "measure `N` times (default 5)")
	addFlag(cmd, &options.Duration, units.ParseDuration, "duration", "the `time` of each measurement (default 2s)")
	cmd.Flags().BoolVar(&r.keepAwake, "keep-awake", false, keepAwakeHelp)
	cmd.Flags().StringVar(&r.plot, "plot", "", "draw the results in this .svg, .png or .pdf `file`")
	cmd.Flags().StringVar(&r.save, "save", "", "also write the JSON to this `file`")
}

func (a *app) benchCommand() *cobra.Command {
	var run benchRun
	o := bench.DefaultOptions()
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure packet rate, latency and CPU time, on veths or NICs",
		Example: "  sudo volur bench --size 64,512,1518,imix --plot sizes.svg\n  sudo volur bench --system volur,ovs,testpmd --zero-loss\n" +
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
	flags.StringSliceVar(&o.Systems, "system", o.Systems, "the `systems` to compare: "+strings.Join(bench.Systems(), ", "))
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
	flags.StringSliceVar(&o.NICs, "nics", nil, "use these spare interfaces: `TX,RX[,IN,OUT]`, with TX cabled to IN and OUT to RX")
	addFlag(cmd, &o.DstMAC, net.ParseMAC, "dst-mac", "the `MAC` of a router that is not Volur, between TX and RX")
	run.addFlags(cmd, &o)
	cmd.AddCommand(a.benchSuiteCommand())
	return cmd
}

func (a *app) benchSuiteCommand() *cobra.Command {
	var run benchRun
	o := bench.DefaultOptions()
	cmd := &cobra.Command{
		Use:       "suite [PART…]",
		Short:     "Run the comparison with peers that docs/performance.md reports",
		Long:      "Run the comparison with peers that docs/performance.md reports, or parts of it:\n" + strings.Join(bench.SuiteParts, ", ") + ".",
		Example:   "  sudo volur bench suite one-hop memory",
		ValidArgs: bench.SuiteParts,
		RunE: func(cmd *cobra.Command, parts []string) error {
			if len(parts) == 0 {
				parts = bench.SuiteParts
			}
			cases, err := bench.Suite(parts, o.Duration)
			if err != nil {
				return err
			}
			return a.bench(cmd.Context(), cases, run, true)
		},
	}
	run.addFlags(cmd, &o)
	return cmd
}

func (a *app) bench(ctx context.Context, cases []bench.Case, run benchRun, judge bool) error {
	if run.plot != "" {
		if err := bench.CheckPlotPath(run.plot); err != nil {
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
	err = a.report(report, func(p *page) { printBench(p, report) })
	if run.save != "" {
		err = errors.Join(err, saveFile(run.save, func(w io.Writer) error { return writeJSON(w, report) }))
	}
	if run.plot != "" {
		err = errors.Join(err, report.Plot(run.plot))
	}
	return err
}

func printBench(p *page, report *bench.Report) {
	p.line("%s, %s, Linux %s. Medians of %d, with the range of the first figure.", report.Processor, counted(report.CPUs, "CPU"), report.Kernel, report.Repeats)
	for _, results := range report.Works() {
		metrics := bench.MetricsOf(results)
		heading := []any{results[0].Work}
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
		p.line("")
		p.row("TARGET", "REACHED", "GOAL", "")
	}
	for _, t := range report.Targets {
		p.row(t.What, figure(t.Value), either(t.AtMost, "≤ ", "≥ ")+fmt.Sprint(t.Bound), either(t.Met, "met", "MISSED"))
	}
}

func benchCells(result bench.Result, metrics []bench.Metric) []any {
	cells := []any{"  " + result.System}
	if result.Skipped != "" {
		return append(cells, "skipped: "+result.Skipped)
	}
	for i, metric := range metrics {
		switch s := result.Metrics[metric]; {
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

func figure(value float64) string {
	if value >= 999.5 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
