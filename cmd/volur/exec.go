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
	return &cobra.Command{
		Use:   "exec HOST -- COMMAND [ARG…]",
		Short: "Run a command on a host",
		Long: `Run a command on a host, and exit with the command's status.

The command has the host's network and host name, and can use the names of hosts and switches as
addresses. It shares the machine's files.`,
		Example: examples(
			"sudo volur exec h48 -- iperf3 -s -D",
			"sudo volur exec h1 -- iperf3 -c h48",
		),
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("give a host and a command, such as `volur exec h1 -- ping h2`")
			}
			return nil
		},
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			return l.Exec(ctx, args[0], args[1:])
		}),
	}
}

func (a *app) shellCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "shell HOST",
		Short:   "Open a shell on a host",
		Example: examples("sudo volur shell h1"),
		Args:    cobra.ExactArgs(1),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			shell := cmp.Or(os.Getenv("SHELL"), "/bin/sh")
			return l.Exec(ctx, args[0], []string{shell})
		}),
	}
}
