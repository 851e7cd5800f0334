package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"volur/hostd/control"
	"volur/internal/input"
	"volur/testbed/lab"
)

func (a *app) rerouteCommand() *cobra.Command {
	var move control.Move
	var auto string
	var placing bool
	cmd := &cobra.Command{
		Use:   "reroute {SRC DST | --auto on|off}",
		Short: "Move live TCP connections, or place new ones, without their programs knowing",
		Long: "Move the open connections that SRC has made to DST. Without --via or --reverse-via, each goes to the\n" +
			"path that shares the least with its present one.\n\n" +
			"With --new, connections to --dport take the path from then on; with no path named, that ends.\n" +
			"--auto says whether connections move by themselves, when they stall or cross a suspect.",
		Example: "  sudo volur reroute h1 h48 --dport 5201 --via core3\n  sudo volur reroute h1 h48 --dport 80 --via core5 --new\n  sudo volur reroute --auto off",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("auto") && len(args) == 0 || !cmd.Flags().Changed("auto") && len(args) == 2 {
				return nil
			}
			return errors.New("give two hosts, or --auto")
		},
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			if l.Balance == lab.CONGA {
				return errors.New("under conga the ToRs choose, so paths are unpredictable and no host can move a connection: raise the lab with another --balance")
			}
			if len(args) == 0 {
				return a.setReroute(ctx, l, auto)
			}
			move.Src, move.Dst = args[0], args[1]
			if placing {
				return a.place(ctx, l, move)
			}
			return a.move(ctx, l, move)
		}),
	}
	addIntFlag(cmd, &move.SrcPort, 1, 1<<16-1, "sport", "only the connection from this `port`")
	addIntFlag(cmd, &move.DstPort, 1, 1<<16-1, "dport", "only those to this `port`")
	cmd.Flags().StringSliceVar(&move.Via, "via", nil, "the `switches` to pass")
	cmd.Flags().StringSliceVar(&move.ReverseVia, "reverse-via", nil, "the `switches` that replies pass")
	cmd.Flags().BoolVar(&placing, "new", false, "place connections yet to be made")
	cmd.Flags().StringVar(&auto, "auto", "", "turn automatic rerouting `on|off`")
	return cmd
}

func (a *app) move(ctx context.Context, l *lab.Lab, move control.Move) error {
	flows, err := l.Hostd.Move(ctx, move)
	if err != nil {
		return err
	}
	return a.reportFlows(ctx, l, move.Src, flows)
}

func (a *app) place(ctx context.Context, l *lab.Lab, move control.Move) error {
	placements, err := l.Hostd.Place(ctx, move)
	if err != nil {
		return err
	}
	return a.report(map[string]any{"placements": placements}, func(p *page) {
		p.row("FROM", "TO", "PORT", "VIA", "REVERSE VIA")
		for _, placement := range placements {
			p.row(placement.Src, placement.Dst, placement.DstPort, strings.Join(placement.Via, ","), strings.Join(placement.ReverseVia, ","))
		}
	})
}

func (a *app) setReroute(ctx context.Context, l *lab.Lab, text string) error {
	setting, err := input.OneOf("setting", text, "on", "off")
	if err == nil {
		err = l.Hostd.SetReroute(ctx, setting == "on")
	}
	if err != nil {
		return err
	}
	return a.report(map[string]bool{"reroute": setting == "on"}, func(p *page) { p.line("Automatic rerouting is %s.", setting) })
}
