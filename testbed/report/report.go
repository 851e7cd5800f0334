// Package report turns an experiment's results into one HTML page and its plots.
package report

import (
	"cmp"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/results"
)

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Parse(pageText))

type page struct {
	*results.Results
	Checks   []results.Check
	Warnings []string
	Figures  []shownFigure
	Tables   []table
	Machines []string
	RunRows  []runRow
}

type shownFigure struct {
	Caption, File string
	Image         template.URL
}

type table struct {
	Title   string
	Columns []results.Metric
	Rows    []row
}

type row struct {
	Label string
	Runs  int
	Cells []cell
}

type cell struct {
	Value, Interval string
}

type runRow struct {
	*results.Run
	Label         string
	Faults, Named []string
	IsWrong       bool
}

// Write writes the page and the plots into the folder of some results, and returns the page's path.
func Write(r *results.Results, folder string) (string, error) {
	p := page{Results: r, Checks: r.Checks(), Warnings: warningsOf(r), Tables: tablesOf(r)}
	for _, f := range figuresOf(r) {
		svg, err := f.draw()
		err = cmp.Or(err, os.MkdirAll(filepath.Join(folder, "plots"), 0o755))
		if err != nil {
			return "", fmt.Errorf("plot %s: %w", f.name, err)
		}
		file := filepath.Join("plots", f.name+".svg")
		if err := os.WriteFile(filepath.Join(folder, file), svg, 0o644); err != nil {
			return "", err
		}
		// As an image, nothing in it can run.
		p.Figures = append(p.Figures, shownFigure{f.caption, file, template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg))})
	}
	for _, run := range r.Runs {
		m := run.Machine
		if text := fmt.Sprintf("volur %s on Linux %s, %d × %s, %d at a time", m.Volur, m.Kernel, m.CPUs, m.CPU, m.Jobs); !slices.Contains(p.Machines, text) {
			p.Machines = append(p.Machines, text)
		}
		p.RunRows = append(p.RunRows, rowOf(r, run))
	}
	path := filepath.Join(folder, "report.html")
	return path, results.WriteFile(path, func(w io.Writer) error { return pageTemplate.Execute(w, p) })
}

// Shown returns the metrics that say something about some results.
func Shown(r *results.Results) []results.Metric {
	return slices.DeleteFunc(slices.Clone(results.Metrics), func(m results.Metric) bool {
		method, isWrong := strings.CutSuffix(m.Name, ".wrong")
		if recall, err := results.MetricNamed(method + ".recall"); isWrong && err == nil && recall.Of(r.Runs).N > 0 {
			return true // precision says the same
		}
		return m.Of(r.Runs).N == 0
	})
}

func warningsOf(r *results.Results) (warnings []string) {
	if len(r.Runs) < r.Planned {
		warnings = append(warnings, fmt.Sprintf("Only %d of %d runs have finished.", len(r.Runs), r.Planned))
	}
	if unfaithful := r.Unfaithful(); len(unfaithful) > 0 {
		warnings = append(warnings, fmt.Sprintf("%d of %d runs are not faithful: the machine, not the model, dropped or held up packets. They count in every figure.", len(unfaithful), len(r.Runs)))
	}
	all := r.Summarise(nil).Metrics
	if left := all[results.Unfinished].Value; left > 0 {
		warnings = append(warnings, fmt.Sprintf("%.0f of %.0f flows did not finish. Completion times leave them out.", left, all[results.Flows].Value))
	}
	return warnings
}

func tablesOf(r *results.Results) (tables []table) {
	tables, summaries := []table{{Title: "Localisation"}, {Title: "Alarms and probes"}, {Title: "Traffic"}}, r.Summaries()
	for _, m := range Shown(r) {
		t := &tables[2]
		if strings.Contains(m.Name, ".") {
			t = &tables[0]
		} else if slices.Contains([]string{"notified", "false_alarms", results.Probes}, m.Name) {
			t = &tables[1]
		}
		t.Columns = append(t.Columns, m)
	}
	for i := range tables {
		for _, s := range summaries {
			line := row{Label: cmp.Or(r.Label(s.Point), "all"), Runs: s.Runs}
			for _, m := range tables[i].Columns {
				e := m.Of(r.Where(s.Point))
				line.Cells = append(line.Cells, cell{m.Unit.Format(e.Value), m.Unit.Interval(e)})
			}
			tables[i].Rows = append(tables[i].Rows, line)
		}
	}
	return slices.DeleteFunc(tables, func(t table) bool { return len(t.Columns) == 0 })
}

func rowOf(r *results.Results, run *results.Run) runRow {
	line := runRow{Run: run, Label: r.Label(run.Point)}
	for _, f := range run.Faults {
		line.Faults = append(line.Faults, fmt.Sprintf("%.1f s, %s", f.At, control.Describe(f.Fault)))
	}
	if verdict := run.Verdict(localize.Default); verdict != nil {
		for _, s := range verdict.Suspects {
			line.Named = append(line.Named, s.String())
		}
	}
	named, faults, right := run.Score(localize.Default)
	line.IsWrong = right < max(named, faults)
	return line
}
