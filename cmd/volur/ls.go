package main

import (
	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) lsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the labs, including broken ones",
		Example: examples("sudo volur ls"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			labs, err := lab.List(cmd.Context())
			if err != nil {
				return err
			}
			return a.report(labs, func(p *printer) {
				p.row("LAB", "STATE", "TOPOLOGY", "HOSTS", "SWITCHES", "SCALE", "WIRE")
				for _, l := range labs {
					p.row(l.Name, l.State, l.Topology, len(l.Hosts), len(l.Switches), l.Scale, l.Wire)
				}
			})
		},
	}
}
