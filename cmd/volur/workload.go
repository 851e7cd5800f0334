package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/workload"
)

func (a *app) workloadCommand() *cobra.Command {
	var unit workload.Unit
	cmd := &cobra.Command{
		Use:   "workload FILE|NAME",
		Short: "Check a distribution of flow sizes, without root",
		Long: "Check a distribution of flow sizes, and show how it is read. A file has a size and the share of flows\n" +
			"up to it on each line. Built in are " + strings.Join(workload.BuiltInNames, ", ") + ".",
		Example: "  volur workload websearch\n  volur workload sizes.txt --unit packets",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			sizes, warnings, err := workload.Load(args[0], unit)
			if err != nil {
				return err
			}
			a.warn(warnings)
			result := struct {
				Mean     float64        `json:"mean_bytes"`
				Median   float64        `json:"median_bytes"`
				P99      float64        `json:"p99_bytes"`
				Largest  float64        `json:"max_bytes"`
				Points   workload.Sizes `json:"points"`
				Warnings []string       `json:"warnings"`
			}{sizes.Mean(), sizes.Quantile(0.5), sizes.Quantile(0.99), sizes.Quantile(1), sizes, append([]string{}, warnings...)}
			return a.report(result, func(p *page) {
				bytes := func(size float64) string { return fmt.Sprintf("%.0f B", size) }
				p.row("POINTS", "MEAN", "MEDIAN", "P99", "LARGEST")
				p.row(len(sizes), bytes(result.Mean), bytes(result.Median), bytes(result.P99), bytes(result.Largest))
			})
		},
	}
	addFlag(cmd, &unit, workload.ParseUnit, "unit", "what sizes count: `bytes|packets` of 1460 B (default: bytes, or packets in ns-2's three columns)")
	return cmd
}
