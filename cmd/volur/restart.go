package main

import (
	"context"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) restartCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "restart [switchd|hostd|service|agent]",
		Short: "Restart one of a lab's daemons, or all that have died",
		Long: `Restart one of a lab's daemons. With no argument, restart all the daemons that have died.

TCP connections survive a restart. switchd keeps its faults and link settings, but its counters
start again from zero.`,
		Example: examples("sudo volur restart hostd"),
		Args:    cobra.MaximumNArgs(1),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			started, err := l.Restart(ctx, args...)
			if err != nil {
				return err
			}
			return a.report(map[string][]string{"started": started}, func(p *printer) {
				p.line("Started %s: %v", counted(len(started), "daemon"), started)
			})
		}),
	}
}
