package main

import (
	"context"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) restartCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "restart [switchd|hostd|service|agent]",
		Short:   "Start a daemon of a lab again, or all that have died",
		Long:    "Start a daemon of a lab again, or all that have died. Connections live through it.\nA switchd keeps its faults and link settings, and its counters begin anew.",
		Example: "  sudo volur restart hostd",
		Args:    cobra.MaximumNArgs(1),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			started, err := l.Restart(ctx, args...)
			if err != nil {
				return err
			}
			return a.report(map[string][]string{"started": started}, func(p *page) { p.line("Started %s: %v", counted(len(started), "daemon"), started) })
		}),
	}
}
