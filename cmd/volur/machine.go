package main

import (
	"cmp"
	"errors"
	"runtime"
	"slices"

	"github.com/spf13/cobra"

	"volur/internal/machine"
	"volur/internal/testbed/demo"
	"volur/internal/testbed/doctor"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Tour a 48-host lab: TCP, prediction, steering, and a silent fault found",
		Example: "  sudo volur demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), cmp.Or(a.labName, "demo"), a.out)
		},
	}
}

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

type build struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Arch    string `json:"arch"`
}

func buildInfo() build {
	return build{Version: machine.VolurVersion(), Go: runtime.Version(), Arch: runtime.GOARCH}
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  volur version",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			b := buildInfo()
			return a.report(b, func(p *page) { p.line("volur %s (%s, %s)", b.Version, b.Go, b.Arch) })
		},
	}
}
