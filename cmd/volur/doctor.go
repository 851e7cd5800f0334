package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/doctor"
)

// A doctorReport is what `volur doctor` prints.
type doctorReport struct {
	OK     bool           `json:"ok"`
	Checks []doctor.Check `json:"checks"`
	NICs   []doctor.NIC   `json:"nics,omitempty"`
}

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor [NIC...]",
		Short: "Check that this machine can run labs, or what its NICs offer",
		Long: `Check that this machine can run labs, and say what to change if it cannot. For each kind of host
port, it brings up a small lab, runs TCP across it, and takes it down.

Given the names of NICs, say instead what each offers to links, tunnels and benchmarks, and what to
set. That only reads the NICs, and needs no root.`,
		Example: examples(
			"sudo volur doctor",
			"volur doctor enp1s0f0 enp1s0f1",
		),
		RunE: func(cmd *cobra.Command, names []string) error {
			if len(names) > 0 {
				return a.reportNICs(names)
			}
			const failure = "labs cannot run on this machine until the failed checks are fixed"
			return a.reportChecks(doctorReport{Checks: doctor.Run(cmd.Context())}, failure)
		},
	}
}

func (a *app) reportNICs(names []string) error {
	nics, err := doctor.ReadNICs(names)
	if err != nil {
		return err
	}
	report := doctorReport{NICs: nics}
	for _, nic := range nics {
		report.Checks = append(report.Checks, nic.Checks()...)
	}
	return a.reportChecks(report, "labs cannot use an interface until its failed checks are fixed")
}

// reportChecks prints the checks, and returns failure as an error if any of them failed.
func (a *app) reportChecks(report doctorReport, failure string) error {
	report.OK = !slices.ContainsFunc(report.Checks, func(c doctor.Check) bool { return c.Status == doctor.Failed })
	err := a.report(report, func(p *printer) {
		for _, check := range report.Checks {
			p.row(check.Status, check.Name, check.Detail)
		}
	})
	if err == nil && !report.OK {
		return errors.New(failure)
	}
	return err
}
