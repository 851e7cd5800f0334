package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/doctor"
)

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check that this machine can run labs",
		Long: `Check that this machine can run labs, and say what to change if it cannot. For each kind of host
port, it brings up a small lab, runs TCP across it, and takes it down.`,
		Example: examples("sudo volur doctor"),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.reportChecks(doctor.Run(cmd.Context()))
		},
	}
}

// reportChecks prints the checks, and returns an error if any of them failed.
func (a *app) reportChecks(checks []doctor.Check) error {
	anyFailed := slices.ContainsFunc(checks, func(c doctor.Check) bool { return c.Status == doctor.Failed })
	result := struct {
		OK     bool           `json:"ok"`
		Checks []doctor.Check `json:"checks"`
	}{!anyFailed, checks}

	err := a.report(result, func(p *printer) {
		for _, check := range checks {
			p.row(check.Status, check.Name, check.Detail)
		}
	})
	if err == nil && anyFailed {
		return errors.New("labs cannot run on this machine until the failed checks are fixed")
	}
	return err
}
