package main

import (
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/report"
	"volur/testbed/results"
)

func (a *app) reportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "report DIR",
		Short: "Write an HTML report and plots of an experiment's results",
		Long: `Write a report of the experiment whose results are in DIR. The report is DIR/report.html, which needs
no other file. Its plots are also saved in DIR/plots.

This needs no root, and works even if some runs have not finished.`,
		Example: examples("volur report first"),
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			folder := args[0]
			r, err := results.Read(folder)
			if err != nil {
				return err
			}
			reportPath, err := report.Write(r, folder)
			if err != nil {
				return err
			}
			a.warnAll(r.FailureWarnings(folder))
			return a.reportResults(r, reportPath)
		},
	}
}

// reportResults prints the chief metrics, whether each expectation was met, and where the report is.
func (a *app) reportResults(r *results.Results, reportPath string) error {
	if unfaithful := r.Unfaithful(); len(unfaithful) > 0 {
		first := unfaithful[0]
		a.warnf("%d of %d runs are NOT faithful, so raise the scale or run fewer jobs. In %s, %s",
			len(unfaithful), len(r.Runs), first.ID, strings.Join(first.Problems, "; "))
	}
	a.warnAll(r.FirstNotes())

	overview := r.Overview()
	result := struct {
		results.Overview
		Report string `json:"report"`
	}{overview, reportPath}
	return a.report(result, func(p *printer) {
		p.line("%s: %d of %s", r.Name, len(r.Runs), counted(r.Planned, "run"))
		printMetrics(p, r)
		for _, check := range overview.Checks {
			p.line("%s: %s, got %s", either(check.Met, "met", "NOT MET"), check.That, check.Got)
		}
		p.line("The report is %s", reportPath)
	})
}

func printMetrics(p *printer, r *results.Results) {
	for i, table := range report.TerminalTables(r) {
		if i > 0 {
			p.line("")
		}
		for _, row := range table {
			cells := make([]any, len(row))
			for j, cell := range row {
				cells[j] = cell
			}
			p.row(cells...)
		}
	}
}
