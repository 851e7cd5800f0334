package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/hostd/control"
	"volur/testbed/lab"
)

func (a *app) stitchCommand() *cobra.Command {
	var stitch control.Move
	cmd := &cobra.Command{
		Use:   "stitch SRC DST --via S1,S2…",
		Short: "Put packets on a path that no port reaches, with MPLS labels",
		Long: "Have SRC put MPLS labels on all that it sends to DST, or to one port there, so that it passes the switches named.\n" +
			"The path may be longer than routes allow. With no switch named, that ends.",
		Example: "  sudo volur paths h1 h9 --disjoint 4\n  sudo volur stitch h1 h9 --via s4,s12 --dport 5201\n  sudo volur stitch h1 h9 --dport 5201",
		Args:    cobra.ExactArgs(2),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			stitch.Src, stitch.Dst = args[0], args[1]
			stitches, err := l.Hostd.Stitch(ctx, stitch)
			if err != nil {
				return err
			}
			return a.report(map[string]any{"stitches": stitches}, func(p *page) {
				p.row("FROM", "TO", "PORT", "VIA", "REPLIES VIA")
				for _, s := range stitches {
					p.row(s.Src, s.Dst, either(s.DstPort == 0, "all", fmt.Sprint(s.DstPort)), strings.Join(s.Via, ","), strings.Join(s.ReverseVia, ","))
				}
			})
		}),
	}
	addIntFlag(cmd, &stitch.DstPort, 1, 1<<16-1, "dport", "only TCP and UDP to this `port`")
	cmd.Flags().StringSliceVar(&stitch.Via, "via", nil, "the `switches` to pass")
	cmd.Flags().StringSliceVar(&stitch.ReverseVia, "reverse-via", nil, "the `switches` that replies pass")
	return cmd
}
