package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/report"
	"volur/testbed/results"
)

func (a *app) reportCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "report DIR",
		Short:   "Make a page and plots of an experiment's results, without root",
		Long:    "Write DIR/report.html, which needs no other file, and its plots to DIR/plots. The runs need not all have finished.",
		Example: "  volur report first",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			r, err := results.Read(args[0])
			if err != nil {
				return err
			}
			page, err := report.Write(r, args[0])
			if err != nil {
				return err
			}
			return a.reportResults(r, page)
		},
	}
}

func (a *app) reportResults(r *results.Results, pagePath string) error {
	overview := r.Overview()
	if unfaithful := r.Unfaithful(); len(unfaithful) > 0 {
		a.warnOf(fmt.Sprintf("%d of %d runs are NOT faithful, so raise the scale or run fewer jobs. In %s, %s",
			len(unfaithful), len(r.Runs), unfaithful[0].ID, strings.Join(unfaithful[0].Problems, "; ")))
	}
	return a.report(struct {
		results.Overview
		Report string `json:"report"`
	}{overview, pagePath}, func(p *page) {
		p.line("%s: %d of %s", r.Name, len(r.Runs), counted(r.Planned, "run"))
		p.row("METRIC", "ALL RUNS", "95% INTERVAL", "OF")
		for _, m := range report.Shown(r) {
			e := overview.Summaries[0].Metrics[m.Name]
			p.row(m.Name, m.Unit.Format(e.Value), m.Unit.Interval(e), e.N)
		}
		for _, check := range overview.Checks {
			p.line("%s: %s, got %s", either(check.Met, "met", "NOT MET"), check.That, check.Got)
		}
		p.line("The report is %s", pagePath)
	})
}
