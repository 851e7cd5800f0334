package main

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) execCommand() *cobra.Command {
	var options lab.ExecOptions
	cmd := &cobra.Command{
		Use:   "exec HOST -- COMMAND [ARG…]",
		Short: "Run a command on a host",
		Long: `Run a command on a host, and exit with the command's status.

The command has the host's network and host name, and can use the names of hosts and switches as
addresses. It shares the machine's files, unless the host has an image: then it runs in the host's
container.`,
		Example: examples(
			"sudo volur exec h48 -- iperf3 -s -D",
			"sudo volur exec h1 -- iperf3 -c h48",
			"sudo volur exec --outside h1 -- tcpdump -i eth0",
		),
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("give a host and a command, such as `volur exec h1 -- ping h2`")
			}
			return nil
		},
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			return l.Exec(ctx, args[0], options, args[1:])
		}),
	}
	addOutsideFlag(cmd, &options)
	return cmd
}

func (a *app) shellCommand() *cobra.Command {
	options := lab.ExecOptions{Shell: true}
	cmd := &cobra.Command{
		Use:     "shell HOST",
		Short:   "Open a shell on a host",
		Example: examples("sudo volur shell h1"),
		Args:    cobra.ExactArgs(1),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			shell := cmp.Or(os.Getenv("SHELL"), "/bin/sh")
			return l.Exec(ctx, args[0], options, []string{shell})
		}),
	}
	addOutsideFlag(cmd, &options)
	return cmd
}

func addOutsideFlag(cmd *cobra.Command, options *lab.ExecOptions) {
	cmd.Flags().BoolVar(&options.Outside, "outside", false,
		"use this machine's programs and files in the host's network, outside the host's container and limits")
}
