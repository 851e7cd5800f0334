package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/testbed/lab"
)

func (a *app) downCommand() *cobra.Command {
	var all, forget bool
	cmd := &cobra.Command{
		Use:   "down",
		Short: "Take a lab down, and end every process in it",
		Long: `Take a lab down, and end every process in it. The lab's namespaces, files and processes are found
by its name, so this also cleans up after a crash.`,
		Example: examples(
			"sudo volur down",
			"sudo volur down --all",
		),
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if all && cmd.Flags().Changed("lab") {
				return input.Errorf("give either --all or --lab, not both")
			}
			return a.down(all, forget)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "take down every lab")
	cmd.Flags().BoolVar(&forget, "forget", false,
		"forget a distributed lab even if some of its machines cannot be reached")
	return cmd
}

func (a *app) down(all, forget bool) error {
	names, err := lab.Names()
	if err != nil {
		return err
	}
	if len(names) == 0 {
		fmt.Fprintln(a.log, "No lab is up.")
	} else if !all {
		name, err := lab.Choose(a.labName)
		if err != nil {
			return err
		}
		names = []string{name}
	}

	removed := []string{}
	var failures error
	for _, name := range names {
		if err := a.takeDown(name, forget); err != nil {
			failures = errors.Join(failures, err)
		} else {
			removed = append(removed, name)
		}
	}

	return errors.Join(failures, a.report(map[string]any{"removed": removed}, func(p *printer) {
		for _, name := range removed {
			p.line("Lab %s is removed.", name)
		}
	}))
}

// takeDown takes one lab down. With forget, a distributed lab that cannot be taken down is forgotten instead.
func (a *app) takeDown(name string, forget bool) error {
	err := lab.Down(name)
	if err == nil || !forget || !lab.IsDistributed(name) {
		return err
	}
	// The error's last line advises --forget, which the user has already given.
	cause, _, _ := strings.Cut(err.Error(), "\nLab ")
	a.warn(cause)
	return lab.Forget(name)
}
