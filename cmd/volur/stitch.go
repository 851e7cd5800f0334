package main

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"volur/hostd/control"
	"volur/testbed/lab"
)

func (a *app) stitchCommand() *cobra.Command {
	var stitch control.Move
	cmd := &cobra.Command{
		Use:   "stitch SRC DST --via S1,S2…",
		Short: "Send packets through chosen switches with MPLS labels",
		Long: `Make SRC add MPLS labels to its packets for DST, so that they cross the chosen switches. Use this
for a path that no source port reaches, such as one that is longer than the routes allow.

Without --via or --reverse-via, remove the stitch.`,
		Example: examples(
			"sudo volur paths h1 h9 --disjoint 4",
			"sudo volur stitch h1 h9 --via s4,s12 --dport 5201",
			"sudo volur stitch h1 h9 --dport 5201",
		),
		Args: cobra.ExactArgs(2),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			stitch.Src, stitch.Dst = args[0], args[1]
			stitches, err := l.Hostd.Stitch(ctx, stitch)
			if err != nil {
				return err
			}
			return a.report(map[string]any{"stitches": stitches}, func(p *printer) {
				p.row("FROM", "TO", "PORT", "VIA", "REVERSE VIA")
				for _, s := range stitches {
					port := either(s.DstPort == 0, "all", fmt.Sprint(s.DstPort))
					p.row(s.Src, s.Dst, port, strings.Join(s.Via, ","), strings.Join(s.ReverseVia, ","))
				}
			})
		}),
	}
	addIntFlag(cmd, &stitch.DstPort, 1, math.MaxUint16, "dport",
		"stitch only TCP and UDP to this destination `port` (default: all packets)")
	cmd.Flags().StringSliceVar(&stitch.Via, "via", nil, viaHelp)
	cmd.Flags().StringSliceVar(&stitch.ReverseVia, "reverse-via", nil, reverseViaHelp)
	return cmd
}
