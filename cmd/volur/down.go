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
		Use:     "down",
		Short:   "Remove a lab and end all that runs in it",
		Long:    "Remove a lab and end all that runs in it. It goes by what it finds, so it also cleans up after a crash.",
		Example: "  sudo volur down\n  sudo volur down --all",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if all && cmd.Flags().Changed("lab") {
				return input.Errorf("give either --all or --lab")
			}
			return a.down(all, forget)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "remove every lab")
	cmd.Flags().BoolVar(&forget, "forget", false, "give up on machines that cannot be reached")
	return cmd
}

func (a *app) down(all, forget bool) error {
	names, err := lab.Names()
	if err != nil {
		return err
	}
	if !all && len(names) > 0 {
		name, err := lab.Choose(a.labName)
		if err != nil {
			return err
		}
		names = []string{name}
	}
	result := struct {
		Removed []string `json:"removed"`
	}{[]string{}}
	for _, name := range names {
		downErr := lab.Down(name)
		if downErr != nil && forget && lab.IsSpread(name) {
			a.warnOf(strings.Split(downErr.Error(), "\nLab ")[0])
			downErr = lab.Forget(name)
		}
		if downErr != nil {
			err = errors.Join(err, downErr)
		} else {
			result.Removed = append(result.Removed, name)
		}
	}
	if len(names) == 0 {
		fmt.Fprintln(a.log, "No lab is up.")
	}
	return errors.Join(err, a.report(result, func(p *page) {
		for _, name := range result.Removed {
			p.line("Lab %s is removed.", name)
		}
	}))
}
