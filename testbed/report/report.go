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
	"regexp"
	"slices"
	"strings"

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
	// About says how many runs there were, and on what.
	About        string
	Warnings     []string
	Failures     []failureBox
	FailureCount int
	Checks       []results.Check
	Sections     []section
	RunTable     runTable
}

// A section is the plots and tables on one subject.
type section struct {
	Title  string
	Plots  []embeddedPlot
	Tables []metricTable
	Note   string
}

type embeddedPlot struct {
	Title   string
	Caption string
	File    string       // the plot's own file, relative to the page
	Image   template.URL // the same plot as a data URL
}

// Write writes the page and the plots for some results into their folder, and returns the page's path.
func Write(r *results.Results, folder string) (string, error) {
	timelines, seriesWarnings := buildTimelines(r, folder)
	sections, err := writeSections(r, timelines, folder)
	if err != nil {
		return "", err
	}
	p := page{
		Results:  r,
		About:    strings.Join(append([]string{describeRuns(r)}, describeMachines(r)...), "; "),
		Warnings: append(warnings(r), seriesWarnings...),
		Checks:   r.Checks(),
		Sections: sections,
		RunTable: newRunTable(r),
	}
	p.Failures, p.FailureCount = failureBoxes(r, folder)

	path := filepath.Join(folder, pageFile)
	return path, results.WriteFile(path, func(w io.Writer) error { return pageTemplate.Execute(w, p) })
}

// writeSections returns the sections that have something to say, with what the experiment asks for first.
func writeSections(r *results.Results, timelines []*timeline, folder string) (sections []section, err error) {
	for _, about := range append([]subject{ownSubject}, builtInSubjects(r)...) {
		s, err := writeSubject(r, about, folder)
		if err != nil {
			return nil, err
		}
		sections = append(sections, s)
	}

	overTime := section{Title: "Over time"}
	for _, t := range timelines {
		plot, err := writePlot(folder, "time-"+t.run.ID, t.caption(), t.svg)
		if err != nil {
			return nil, err
		}
		plot.Title = t.label
		overTime.Plots = append(overTime.Plots, plot)
	}
	place := len(sections)
	if slices.ContainsFunc(timelines, func(t *timeline) bool { return t.isAsked }) {
		place = 1
	}
	sections = slices.Insert(sections, place, overTime)
	return slices.DeleteFunc(sections, func(s section) bool { return s.Plots == nil && s.Tables == nil }), nil
}

func writeSubject(r *results.Results, about subject, folder string) (section, error) {
	s := section{Title: string(about)}
	metrics := metricsAbout(r, about)
	if len(metrics) == 0 {
		return s, nil
	}
	for _, f := range buildFigures(r, about, metrics) {
		plot, err := writePlot(folder, f.name, f.caption, f.svg)
		if err != nil {
			return s, err
		}
		s.Plots = append(s.Plots, plot)
	}

	s.Tables = metricTables(r, about, metrics)
	if slices.ContainsFunc(s.Tables, metricTable.hasIntervals) {
		s.Note = "Error bars and the ranges under values are 95% confidence intervals."
	}
	if about == localisationSubject {
		s.Note += " Precision and recall are pooled over the runs, and a suspect is correct only if it is exactly " +
			"the faulty component. The passive method is the default method with no probes."
	}
	return s, nil
}

// notInFileNames matches what a plot's name may have, and its file's name may not.
var notInFileNames = regexp.MustCompile(`[^\w.-]`)

// writePlot writes a plot to a file of its own, and returns it in a form for the page.
func writePlot(folder, name, caption string, draw func() ([]byte, error)) (embeddedPlot, error) {
	svg, err := draw()
	if err != nil {
		return embeddedPlot{}, fmt.Errorf("plot %s: %w", name, err)
	}
	if err := os.MkdirAll(filepath.Join(folder, plotsFolder), 0o755); err != nil {
		return embeddedPlot{}, err
	}
	file := filepath.Join(plotsFolder, notInFileNames.ReplaceAllString(name, "_")+".svg")
	if err := os.WriteFile(filepath.Join(folder, file), svg, 0o644); err != nil {
		return embeddedPlot{}, err
	}

	// The page shows the SVG as an image, because a browser runs no script in an image.
	image := template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg))
	return embeddedPlot{Caption: caption, File: file, Image: image}, nil
}

func describeRuns(r *results.Results) string {
	if len(r.Runs) > 0 && len(r.Unfaithful()) == 0 {
		return counted(len(r.Runs), "faithful run")
	}
	return counted(len(r.Runs), "run")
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
