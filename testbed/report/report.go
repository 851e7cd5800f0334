// Package report turns an experiment's results into one HTML page and its plots.
//
// This package is not part of Volur's public API, and may change in any release.
package report

import (
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"os"
	"path/filepath"
	"slices"

	"volur/testbed/results"
)

const (
	pageFile    = "report.html"
	plotsFolder = "plots"
)

//go:embed page.html
var pageText string

var pageTemplate = template.Must(template.New("page").Parse(pageText))

// A page has the data for page.html.
type page struct {
	*results.Results
	Machines []string
	Warnings []string
	Checks   []results.Check
	Plots    []embeddedPlot
	Tables   []metricTable
	RunRows  []runRow
}

type embeddedPlot struct {
	Caption string
	File    string       // the plot's own file, relative to the page
	Image   template.URL // the same plot as a data URL
}

// Write writes the page and the plots for some results into their folder, and returns the page's path.
func Write(r *results.Results, folder string) (string, error) {
	p := page{
		Results:  r,
		Machines: describeMachines(r),
		Warnings: warnings(r),
		Checks:   r.Checks(),
		Tables:   metricTables(r),
		RunRows:  runRows(r),
	}
	for _, f := range buildFigures(r) {
		plot, err := writePlot(f, folder)
		if err != nil {
			return "", fmt.Errorf("plot %s: %w", f.name, err)
		}
		p.Plots = append(p.Plots, plot)
	}

	path := filepath.Join(folder, pageFile)
	return path, results.WriteFile(path, func(w io.Writer) error { return pageTemplate.Execute(w, p) })
}

// writePlot writes a figure to a file of its own, and returns it in a form for the page.
func writePlot(f figure, folder string) (embeddedPlot, error) {
	svg, err := f.svg()
	if err != nil {
		return embeddedPlot{}, err
	}
	if err := os.MkdirAll(filepath.Join(folder, plotsFolder), 0o755); err != nil {
		return embeddedPlot{}, err
	}
	file := filepath.Join(plotsFolder, f.name+".svg")
	if err := os.WriteFile(filepath.Join(folder, file), svg, 0o644); err != nil {
		return embeddedPlot{}, err
	}

	// The page shows the SVG as an image, because a browser runs no script in an image.
	image := template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg))
	return embeddedPlot{Caption: f.caption, File: file, Image: image}, nil
}

// describeMachines describes each different machine that made a run.
func describeMachines(r *results.Results) (descriptions []string) {
	for _, run := range r.Runs {
		m := run.Machine
		text := fmt.Sprintf("volur %s on Linux %s, %d × %s, %d at a time", m.Volur, m.Kernel, m.CPUs, m.CPU, m.Jobs)
		if !slices.Contains(descriptions, text) {
			descriptions = append(descriptions, text)
		}
	}
	return descriptions
}

// warnings lists the reasons to read the results with care.
func warnings(r *results.Results) (texts []string) {
	add := func(format string, args ...any) { texts = append(texts, fmt.Sprintf(format, args...)) }
	if len(r.Runs) < r.Planned {
		add("Only %d of %d runs have finished.", len(r.Runs), r.Planned)
	}
	if unfaithful := r.Unfaithful(); len(unfaithful) > 0 {
		add("%d of %d runs are not faithful: the machine, not the model, dropped or delayed packets. "+
			"All metrics and plots include those runs.", len(unfaithful), len(r.Runs))
	}
	texts = append(texts, r.FirstNotes()...)
	totals := r.Summarise(nil).Metrics
	if unfinished := totals[results.Unfinished].Value; unfinished > 0 {
		add("%.0f of %.0f flows did not finish. Completion times leave them out.",
			unfinished, totals[results.Flows].Value)
	}
	return texts
}
