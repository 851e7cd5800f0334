package main

import (
	"context"
	"errors"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"volur/hostd/control"
	"volur/internal/input"
	"volur/testbed/lab"
)

func (a *app) rerouteCommand() *cobra.Command {
	var move control.Move
	var auto string
	var placeNew bool
	cmd := &cobra.Command{
		Use:   "reroute {SRC DST | --auto on|off}",
		Short: "Move open TCP connections to another path, or place new ones",
		Long: `Move the open TCP connections that SRC has made to DST. The programs that own them do not notice.
Without --via or --reverse-via, each connection moves to the path that overlaps least with its
current one.

With --new, add a placement instead: from then on, new connections to --dport take the given path.
--new without a path removes the placement.

--auto sets whether connections move by themselves when they stall or cross a suspect.`,
		Example: examples(
			"sudo volur reroute h1 h48 --dport 5201 --via core3",
			"sudo volur reroute h1 h48 --dport 80 --via core5 --new",
			"sudo volur reroute --auto off",
		),
		Args: func(cmd *cobra.Command, args []string) error {
			if wanted := either(cmd.Flags().Changed("auto"), 0, 2); len(args) != wanted {
				return errors.New("give two hosts, or --auto on|off with no hosts")
			}
			return nil
		},
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			if l.Balance == lab.CONGA {
				return errors.New("under --balance conga the ToRs choose the paths, so paths are unpredictable " +
					"and no host can move a connection: bring the lab up with another --balance")
			}
			if len(args) == 0 {
				return a.setAutoReroute(ctx, l, auto)
			}
			move.Src, move.Dst = args[0], args[1]
			if placeNew {
				return a.placeConnections(ctx, l, move)
			}
			return a.moveConnections(ctx, l, move)
		}),
	}
	flags := cmd.Flags()
	addIntFlag(cmd, &move.SrcPort, 1, math.MaxUint16, "sport", "move only the connection from this source `port`")
	addIntFlag(cmd, &move.DstPort, 1, math.MaxUint16, "dport", "move only connections to this destination `port`")
	flags.StringSliceVar(&move.Via, "via", nil, viaHelp)
	flags.StringSliceVar(&move.ReverseVia, "reverse-via", nil, reverseViaHelp)
	flags.BoolVar(&placeNew, "new", false, "place future connections instead of moving open ones")
	flags.StringVar(&auto, "auto", "", "turn automatic rerouting `on|off`")
	return cmd
}

func (a *app) moveConnections(ctx context.Context, l *lab.Lab, move control.Move) error {
	flows, err := l.Hostd.Move(ctx, move)
	if err != nil {
		return err
	}
	return a.reportFlows(ctx, l, move.Src, flows)
}

func (a *app) placeConnections(ctx context.Context, l *lab.Lab, move control.Move) error {
	placements, err := l.Hostd.Place(ctx, move)
	if err != nil {
		return err
	}
	return a.report(map[string]any{"placements": placements}, func(p *printer) {
		p.row("FROM", "TO", "PORT", "VIA", "REVERSE VIA")
		for _, rule := range placements {
			p.row(rule.Src, rule.Dst, rule.DstPort, strings.Join(rule.Via, ","), strings.Join(rule.ReverseVia, ","))
		}
	})
}

func (a *app) setAutoReroute(ctx context.Context, l *lab.Lab, text string) error {
	setting, err := input.OneOf("value of --auto", text, "on", "off")
	if err != nil {
		return err
	}
	enabled := setting == "on"
	if err := l.Hostd.SetReroute(ctx, enabled); err != nil {
		return err
	}
	return a.report(map[string]bool{"reroute": enabled}, func(p *printer) {
		p.line("Automatic rerouting is %s.", setting)
	})
}
