package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"volur/bench"
	"volur/testbed/demo"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Take a short tour of a 48-host lab",
		Long: `Take a short tour of a 48-host lab. The tour measures this machine's packet rate and one flow over
10 Gbit/s links. It then runs TCP across the lab, predicts a path, steers a connection, and injects
silent faults that the hosts find and avoid. It takes the lab down when it ends.`,
		Example: examples("sudo volur demo"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), cmp.Or(a.labName, "demo"), bench.PacketRate, a.out)
		},
	}
}
