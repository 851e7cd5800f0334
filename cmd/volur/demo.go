package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"volur/testbed/demo"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Tour a 48-host lab: TCP, prediction, steering, and a silent fault found",
		Example: "  sudo volur demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), cmp.Or(a.labName, "demo"), a.out)
		},
	}
}
