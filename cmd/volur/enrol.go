package main

import (
	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/service/keys"
)

func (a *app) enrolCommand() *cobra.Command {
	var folder string
	var nodes []string
	cmd := &cobra.Command{
		Use:     "enrol {service|switch|host} NAME",
		Aliases: []string{"enroll"},
		Short:   "Make the key of a daemon that runs alone",
		Long:    "Make NAME.pem, the key of a daemon that runs alone. The first also makes authority.pem, which\nsigns the rest: keep that to yourself, and copy each other file to its daemon's machine.",
		Example: "  volur enrol service service\n  volur enrol host a --nodes a",
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			role, err := input.OneOf("role", args[0], keys.Service, keys.Switch, keys.Host)
			if err != nil {
				return err
			}
			path, err := keys.Enrol(folder, args[1], role, nodes)
			if err != nil {
				return err
			}
			return a.report(map[string]string{"key": path}, func(p *page) { p.line("%s", path) })
		},
	}
	cmd.Flags().StringVar(&folder, "keys", "keys", "the `folder` of keys")
	cmd.Flags().StringSliceVar(&nodes, "nodes", nil, "the `hosts` or switches that it may speak for (default: all)")
	return cmd
}
