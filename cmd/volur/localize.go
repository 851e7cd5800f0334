package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/service/localize"
	"volur/testbed/lab"
)

// verdictPollInterval is the time between two requests for the verdict under --watch.
const verdictPollInterval = 250 * time.Millisecond

// maxSweepTime is the longest --probe-sweep. The counts of a longer one would have expired by its end.
const maxSweepTime = service.MaxSweep - 10*time.Second

func (a *app) localizeCommand() *cobra.Command {
	var options localize.Options
	var watch bool
	var savePath string
	var sweep time.Duration
	runOnLab := a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
		if options.Window > service.CountWindow {
			return input.Errorf("the service keeps counts for %v: give a shorter --window", service.CountWindow)
		}
		if l.Balance == lab.CONGA {
			a.warn("under --balance conga the paths between racks are unpredictable, " +
				"so losses on them cannot be localised")
		}
		if sweep > 0 {
			if err := a.sweepLab(ctx, l, sweep); err != nil {
				return err
			}
		}
		if watch {
			return a.watchVerdicts(ctx, l, options)
		}
		return a.localizeLab(ctx, l, options, savePath)
	})

	cmd := &cobra.Command{
		Use:     "localize [COUNTS.csv]",
		Aliases: []string{"localise"},
		Short:   "Find the links, switches, route entries and hosts that lose packets",
		Long: `Find the links, switches, route entries and hosts that lose packets. The localiser works from the
TCP packets and the probes that the lab's hosts sent and lost on each path in the last minute.

Given a file of recorded counts, it works from that file, and needs neither a lab nor root.`,
		Example: examples(
			"sudo volur localize",
			"sudo volur localize --watch",
			"sudo volur localize --probe-sweep 10s",
			"sudo volur localize --save counts.csv",
			"volur localize counts.csv --method paper --window 10s",
		),
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := localize.CheckOptions(options); err != nil {
				return err
			}
			if len(args) == 0 {
				return runOnLab(cmd, args)
			}
			if watch || savePath != "" || sweep > 0 {
				return input.Errorf("--watch, --save and --probe-sweep need a lab: leave out the file of counts")
			}
			return a.localizeFile(cmd.InOrStdin(), args[0], options)
		},
	}
	addFlag(cmd, &options.Method, localize.ParseMethod, "method",
		"the method: `default|passive|paper|votes`; passive is the default method with no probes")
	addFlag(cmd, &options.Window, units.ParseDuration, "window", "use only the counts from this last `time`")
	addFlag(cmd, &options.Threshold, units.ParseProbability, "threshold",
		"the `share` that makes a suspect: of packets lost for paper (default 0.5%), of votes for votes (3%)")
	cmd.Flags().BoolVar(&watch, "watch", false, "keep running, and print each new verdict")
	cmd.Flags().StringVar(&savePath, "save", "", "also write the counts to this CSV `file`")
	addFlag(cmd, &sweep, units.ParseDuration, "probe-sweep",
		"first probe every link for this `time`, which finds faults that no TCP has met")
	cmd.MarkFlagsMutuallyExclusive("watch", "save")
	cmd.MarkFlagsMutuallyExclusive("watch", "probe-sweep")
	return cmd
}

// localizeFile prints the verdict on a file of recorded counts. The path "-" means standard input.
func (a *app) localizeFile(stdin io.Reader, path string, options localize.Options) error {
	source := stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return input.Errorf("cannot read the counts: %w", err)
		}
		defer file.Close()
		source = file
	}

	counts, err := localize.ReadCounts(path, source)
	if err != nil {
		return err
	}
	if len(counts) == 0 {
		a.warnf("%s has no counts, so no fault can be seen", path)
	}
	verdict := localize.Localize(counts, options)
	return a.report(verdict, func(p *printer) { printVerdict(p, verdict) })
}

// localizeLab prints a lab's current verdict. If savePath is set, it writes the counts there.
func (a *app) localizeLab(ctx context.Context, l *lab.Lab, options localize.Options, savePath string) error {
	wantCounts := savePath != ""
	finding, counts, err := l.Localize(ctx, options, wantCounts)
	if err != nil {
		return err
	}
	if wantCounts {
		if err := saveFile(savePath, func(w io.Writer) error { return localize.WriteCounts(w, counts) }); err != nil {
			return err
		}
	}
	if finding.Counts == 0 && l.Balance != lab.CONGA && a.asJSON {
		a.warn("the hosts have counted nothing, so no fault can be seen: run some TCP, or give --probe-sweep 10s")
	}
	return a.report(finding, func(p *printer) {
		printVerdict(p, finding.Verdict)
		if hint := sweepHint(finding); hint != "" {
			p.line("%s", hint)
		}
	})
}

// watchVerdicts prints the verdict each time it changes, until ctx ends.
func (a *app) watchVerdicts(ctx context.Context, l *lab.Lab, options localize.Options) error {
	previous := "none yet" // differs from every summary, so the first verdict is always printed
	for ctx.Err() == nil {
		finding, _, err := l.Localize(ctx, options, false)
		if ctx.Err() != nil {
			return nil //nolint:nilerr // being told to stop is no failure
		}
		if err != nil {
			return err
		}
		summary := finding.Summary()
		for _, delayed := range finding.Delayed {
			summary += " " + delayed.String()
		}
		if summary != previous {
			previous = summary
			if err := a.reportTimedVerdict(finding); err != nil {
				return err
			}
		}
		time.Sleep(verdictPollInterval)
	}
	return nil
}

// reportTimedVerdict prints a verdict with the current time. As JSON, it takes one line.
func (a *app) reportTimedVerdict(finding service.Finding) error {
	now := time.Now()
	if a.asJSON {
		return json.NewEncoder(a.out).Encode(struct {
			Time time.Time `json:"time"`
			service.Finding
		}{now, finding})
	}
	return a.report(nil, func(p *printer) {
		p.line("%s", now.Format("15:04:05.0"))
		printVerdict(p, finding.Verdict)
	})
}

// sweepLab has a lab's probe sweep run for a time, and returns when the verdict can rest on all of it.
func (a *app) sweepLab(ctx context.Context, l *lab.Lab, duration time.Duration) error {
	// The sweep goes on meanwhile, since only a running sweep gives a verdict on delays.
	const lastProbesTime, margin = 1500 * time.Millisecond, time.Second

	if duration > maxSweepTime {
		return input.Errorf("--probe-sweep %v is too long: give up to %v, or bring the lab up with --probe-sweep",
			duration, maxSweepTime)
	}
	if err := l.Service.Sweep(ctx, duration+lastProbesTime+margin); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(duration + lastProbesTime):
		return nil
	}
}

// sweepHint says how to judge the links that TCP has not reached, if there are any and no probe sweep is running.
func sweepHint(finding service.Finding) string {
	isIdle := finding.Basis.Directions == 0 || finding.Basis.UnjudgedCount > 0
	if !isIdle || finding.Sweeping || finding.ProbeBudget < service.MinSweepBudget {
		return ""
	}
	return "Hosts count only TCP. To probe every link, run `volur localize --probe-sweep 10s`."
}
