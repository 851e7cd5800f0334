package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/testbed/verify"
)

func (a *app) verifyCommand() *cobra.Command {
	count, seed := 1000, 1
	cmd := &cobra.Command{
		Use:     "verify",
		Short:   "Trace random headers, and name the first switch that differs from the prediction",
		Long:    "Trace random TCP and UDP headers over IPv4, and compare each hop with the prediction. It exits with 1 if any differs.",
		Example: "  sudo volur verify\n  sudo volur verify --count 10000 --seed 2",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			r, err := verify.Run(ctx, l, count, uint64(seed))
			if err == nil {
				err = a.report(r, func(p *page) { printVerification(p, r, count) })
			}
			if err == nil && len(r.Differences) > 0 {
				return fmt.Errorf("%d of %d headers did not go as predicted", len(r.Differences), r.Headers)
			}
			return err
		}),
	}
	addIntFlag(cmd, &count, 1, 1_000_000, "count", "trace `N` headers (default 1000)")
	addIntFlag(cmd, &seed, 0, 1<<31-1, "seed", "draw them from this `seed` (default 1)")
	return cmd
}

func printVerification(p *page, r verify.Result, wanted int) {
	p.line("%d of %d headers went as predicted, at state version %d.", r.Matched, r.Headers, r.Version)
	if r.Headers < wanted {
		p.line("%d more were not traced, as their hosts got too few answers.", wanted-r.Headers)
	}
	if r.Unrouted > 0 {
		p.line("%d have no route, and went as predicted up to there.", r.Unrouted)
	}
	if r.Unpredictable > 0 {
		p.line("%d went as predicted as far as that is known:", r.Unpredictable)
	}
	for _, reason := range r.Reasons {
		p.line("  %s", reason)
	}
	bySwitch := map[string][]verify.Difference{}
	for _, d := range r.Differences {
		bySwitch[d.Switch] = append(bySwitch[d.Switch], d)
	}
	if len(bySwitch) > 0 {
		p.row("FIRST TO DIFFER", "HEADERS", "SUCH AS", "PREDICTED NEXT", "TRACED")
	}
	for _, name := range slices.SortedFunc(maps.Keys(bySwitch), func(a, b string) int { return cmp.Or(len(bySwitch[b])-len(bySwitch[a]), cmp.Compare(a, b)) }) {
		d := bySwitch[name][0]
		p.row(name, len(bySwitch[name]), fmt.Sprintf("%s %s:%d > %s:%d", d.Proto, d.Src, d.SrcPort, d.Dst, d.DstPort), cmp.Or(d.Predicted, "(dropped)"), cmp.Or(d.Traced, "(no answer)"))
	}
}
