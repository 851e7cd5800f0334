package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/testbed/verify"
)

func (a *app) verifyCommand() *cobra.Command {
	count := 1000
	seed := 1
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check the predicted paths by tracing random headers",
		Long: `Trace random TCP and UDP headers over IPv4, and compare each hop with the prediction.

If a header leaves its predicted path, name the first switch that differs, and exit with code 1.`,
		Example: examples(
			"sudo volur verify",
			"sudo volur verify --count 10000 --seed 2",
		),
		Args: cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			result, err := verify.Run(ctx, l, count, uint64(seed))
			if err != nil {
				return err
			}
			if err := a.report(result, func(p *printer) { printVerification(p, result, count) }); err != nil {
				return err
			}
			if len(result.Differences) > 0 {
				return fmt.Errorf("%d of %d headers did not go as predicted", len(result.Differences), result.Headers)
			}
			return nil
		}),
	}
	addIntFlag(cmd, &count, 1, 1_000_000, "count", "trace `N` headers (default 1000)")
	addIntFlag(cmd, &seed, 0, math.MaxInt32, "seed", "the `seed` for the random headers (default 1)")
	return cmd
}

func printVerification(p *printer, r verify.Result, requested int) {
	p.line("%d of %d headers went as predicted, at state version %d.", r.Matched, r.Headers, r.Version)
	if r.Headers < requested {
		p.line("%d more were not traced, because their hosts got too few answers or could not be reached.",
			requested-r.Headers)
	}
	if r.Unrouted > 0 {
		p.line("%d have no route, and went as predicted until they were dropped.", r.Unrouted)
	}
	if r.Unpredictable > 0 {
		p.line("%d went as predicted as far as their paths can be predicted:", r.Unpredictable)
	}
	for _, reason := range r.Reasons {
		p.line("  %s", reason)
	}
	if len(r.Differences) > 0 {
		printDifferences(p, r.Differences)
	}
}

// printDifferences prints a row for each switch where headers left their predicted paths, the most frequent first.
func printDifferences(p *printer, differences []verify.Difference) {
	bySwitch := map[string][]verify.Difference{}
	for _, d := range differences {
		bySwitch[d.Switch] = append(bySwitch[d.Switch], d)
	}
	switches := slices.SortedFunc(maps.Keys(bySwitch), func(a, b string) int {
		return cmp.Or(len(bySwitch[b])-len(bySwitch[a]), cmp.Compare(a, b))
	})

	p.row("FIRST TO DIFFER", "HEADERS", "SUCH AS", "PREDICTED NEXT", "TRACED")
	for _, name := range switches {
		d := bySwitch[name][0]
		header := fmt.Sprintf("%s %s:%d > %s:%d", d.Proto, d.Src, d.SrcPort, d.Dst, d.DstPort)
		p.row(name, len(bySwitch[name]), header, cmp.Or(d.Predicted, "(dropped)"), cmp.Or(d.Traced, "(no answer)"))
	}
}
