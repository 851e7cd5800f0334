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
		Short:   "Create the key for a daemon that runs outside a lab",
		Long: `Create NAME.pem, the key for a daemon that runs outside a lab. Copy the file to that daemon's machine.

The first use also creates authority.pem, which signs all the other keys. Keep it private.`,
		Example: examples(
			"volur enrol service service",
			"volur enrol host a --nodes a",
		),
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			role, err := input.OneOf("role", args[0], keys.Service, keys.Switch, keys.Host)
			if err != nil {
				return err
			}
			path, err := keys.Enrol(folder, args[1], role, nodes)
			if err != nil {
				return err
			}
			return a.report(map[string]string{"key": path}, func(p *printer) { p.line("%s", path) })
		},
	}
	cmd.Flags().StringVar(&folder, "keys", "keys", "the `folder` that holds the keys")
	cmd.Flags().StringSliceVar(&nodes, "nodes", nil,
		"the `hosts` or switches that the daemon may act for (default: all)")
	return cmd
}
