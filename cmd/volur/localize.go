package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/service/localize"
	"volur/testbed/lab"
)

const watchInterval = 250 * time.Millisecond

func (a *app) localizeCommand() *cobra.Command {
	var options localize.Options
	var watch bool
	var save string
	cmd := &cobra.Command{
		Use:     "localize [COUNTS.csv]",
		Aliases: []string{"localise"},
		Short:   "Name the links, switches and routes that lose packets",
		Long: "Name the links, switches and route entries that lose packets, from what the hosts of a lab have counted\n" +
			"in the last minute. With a file of recorded counts it needs no lab and no root.",
		Example: "  sudo volur localize\n  sudo volur localize --watch\n  sudo volur localize --save counts.csv\n  volur localize counts.csv --method paper --window 10s",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := localize.CheckOptions(options); err != nil {
				return err
			}
			if len(args) == 0 {
				return a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
					return a.localizeLive(ctx, l, options, watch, save)
				})(cmd, args)
			}
			if watch || save != "" {
				return input.Errorf("--watch and --save are for a lab: leave out the file")
			}
			return a.localizeFile(cmd.InOrStdin(), args[0], options)
		},
	}
	addFlag(cmd, &options.Method, localize.ParseMethod, "method", "`default|passive|paper|votes`; passive is the default without probes")
	addFlag(cmd, &options.Window, units.ParseDuration, "window", "use only the counts of this last `time`")
	addFlag(cmd, &options.Threshold, units.ParseProbability, "threshold", "the least `share` to name: of packets for paper (default 0.5%), of votes for votes (3%)")
	cmd.Flags().BoolVar(&watch, "watch", false, "go on, and print each new verdict")
	cmd.Flags().StringVar(&save, "save", "", "also write the counts to this `file`")
	cmd.MarkFlagsMutuallyExclusive("watch", "save")
	return cmd
}

func (a *app) localizeFile(stdin io.Reader, path string, options localize.Options) error {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return input.Errorf("cannot read the counts: %w", err)
		}
		defer file.Close()
		stdin = file
	}
	counts, err := localize.ReadCounts(path, stdin)
	if err != nil {
		return err
	}
	if len(counts) == 0 {
		a.warnOf(path + " has no counts, so no fault can be seen")
	}
	verdict := localize.Localize(counts, options)
	return a.report(verdict, func(p *page) { printVerdict(p, verdict) })
}

func (a *app) localizeLive(ctx context.Context, l *lab.Lab, options localize.Options, watch bool, save string) error {
	if options.Window > service.CountWindow {
		return input.Errorf("the service keeps counts for %v: give a shorter window", service.CountWindow)
	}
	if l.Balance == lab.CONGA {
		a.warnOf("under conga the paths between racks are unpredictable, so what is lost on them cannot be localised")
	}
	if watch {
		return a.watchVerdicts(ctx, l, options)
	}
	finding, counts, err := l.Localize(ctx, options, save != "")
	if err == nil && save != "" {
		err = saveFile(save, func(w io.Writer) error { return localize.WriteCounts(w, counts) })
	}
	if err != nil {
		return err
	}
	if finding.Counts == 0 && l.Balance != lab.CONGA {
		a.warnOf("the hosts have counted nothing, so no fault can be seen: run some TCP across the lab")
	}
	return a.report(finding, func(p *page) { printVerdict(p, finding.Verdict) })
}

// watchVerdicts prints JSON as a line for each verdict.
func (a *app) watchVerdicts(ctx context.Context, l *lab.Lab, options localize.Options) error {
	for last := "none yet"; ctx.Err() == nil; time.Sleep(watchInterval) {
		finding, _, err := l.Localize(ctx, options, false)
		switch {
		case ctx.Err() != nil || err == nil && finding.Summary() == last:
			continue
		case err != nil:
			return err
		case a.asJSON:
			err = json.NewEncoder(a.out).Encode(struct {
				Time time.Time `json:"time"`
				service.Finding
			}{time.Now(), finding})
		default:
			err = a.report(nil, func(p *page) {
				p.line("%s", time.Now().Format("15:04:05.0"))
				printVerdict(p, finding.Verdict)
			})
		}
		last = finding.Summary()
		if err != nil {
			return err
		}
	}
	return nil
}

func printVerdict(p *page, v localize.Verdict) {
	if len(v.Suspects) == 0 {
		p.line("Nothing is suspected.")
	} else {
		p.row("SUSPECT", "LOSS", "EVIDENCE", "CANNOT BE TOLD FROM")
	}
	for _, s := range v.Suspects {
		var others []string
		for _, c := range s.Alternatives {
			others = append(others, c.String())
		}
		p.row(s.Component, fmt.Sprintf("%.3g%%", 100*s.Loss), fmt.Sprintf("%.0f", s.Evidence), strings.Join(others, "; "))
	}
	for _, s := range v.Unconfirmed {
		p.line("TCP loses %.2g%% at %v, and probes do not show a fault there so far.", 100*s.Loss, s.Component)
	}
}
