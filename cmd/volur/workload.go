package main

import (
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/workload"
)

// A sizesSummary is the result of `volur workload`.
type sizesSummary struct {
	Mean     float64        `json:"mean_bytes"`
	Median   float64        `json:"median_bytes"`
	P99      float64        `json:"p99_bytes"`
	Largest  float64        `json:"max_bytes"`
	Points   workload.Sizes `json:"points"`
	Warnings []string       `json:"warnings"`
}

func (a *app) workloadCommand() *cobra.Command {
	var unit workload.Unit
	cmd := &cobra.Command{
		Use:   "workload FILE|NAME",
		Short: "Check a distribution of flow sizes",
		Long: `Check a distribution of flow sizes, and show its mean and quantiles. This needs no root.

FILE is a cumulative distribution: each line has a size, and the share of flows up to that size.
NAME is one of the built-in distributions: ` + strings.Join(workload.BuiltInNames, ", ") + ".",
		Example: examples(
			"volur workload websearch",
			"volur workload sizes.txt --unit packets",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			sizes, warnings, err := workload.LoadSizes(args[0], unit)
			if err != nil {
				return err
			}
			a.warnAll(warnings)
			return a.reportSizes(sizes, warnings)
		},
	}
	addFlag(cmd, &unit, workload.ParseUnit, "unit",
		"the unit of the sizes: `bytes|packets` of 1460 B (default: bytes, or packets in ns-2's three columns)")
	return cmd
}

func (a *app) reportSizes(sizes workload.Sizes, warnings []string) error {
	s := sizesSummary{
		Mean:     sizes.Mean(),
		Median:   sizes.Quantile(0.5),
		P99:      sizes.Quantile(0.99),
		Largest:  sizes.Quantile(1),
		Points:   sizes,
		Warnings: append([]string{}, warnings...), // never null in JSON
	}
	return a.report(s, func(p *printer) {
		bytes := func(size float64) string { return rounded(size) + " B" }
		p.row("POINTS", "MEAN", "MEDIAN", "P99", "LARGEST")
		p.row(len(sizes), bytes(s.Mean), bytes(s.Median), bytes(s.P99), bytes(s.Largest))
	})
}
