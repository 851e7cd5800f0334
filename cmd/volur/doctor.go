package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/doctor"
)

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "doctor",
		Short:   "Check that this machine can run labs",
		Example: "  sudo volur doctor",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			checks := doctor.Run(cmd.Context())
			result := struct {
				OK     bool           `json:"ok"`
				Checks []doctor.Check `json:"checks"`
			}{!slices.ContainsFunc(checks, func(c doctor.Check) bool { return c.Status == doctor.Failed }), checks}
			err := a.report(result, func(p *page) {
				for _, check := range checks {
					p.row(check.Status, check.Name, check.Detail)
				}
			})
			if err == nil && !result.OK {
				err = errors.New("labs cannot run until what failed is mended")
			}
			return err
		},
	}
}
