package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"regexp"

	"github.com/spf13/cobra"

	"volur/testbed/fleet"
	"volur/testbed/lab"
)

func (a *app) execCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "exec HOST -- COMMAND [ARG…]",
		Short:   "Run a command on a host",
		Long:    "Run a command on a host. It has the host's network and name, can use node names as addresses,\nand shares the machine's files. The exit status is the command's.",
		Example: "  sudo volur exec h48 -- iperf3 -s -D\n  sudo volur exec h1 -- iperf3 -c h48",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("give a host and a command")
			}
			return nil
		},
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error { return l.Exec(ctx, args[0], args[1:]) }),
	}
}

func (a *app) shellCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "shell HOST",
		Short:   "Open a shell on a host",
		Example: "  sudo volur shell h1",
		Args:    cobra.ExactArgs(1),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			return l.Exec(ctx, args[0], []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh")})
		}),
	}
}

var plainWord = regexp.MustCompile(`^[\w.:/-]+$`)

// shellWord quotes text for a command that the user may paste.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return fleet.Quote(text)
}
