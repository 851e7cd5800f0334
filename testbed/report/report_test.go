package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"volur/testbed/results"
)

// writeReport writes a report into a new folder, and returns the page's text and the paths of the plots.
func writeReport(t *testing.T, r *results.Results) (page string, plots []string) {
	folder := t.TempDir()
	page = pageOf(t, r, folder)
	plots, _ = filepath.Glob(folder + "/plots/*.svg")
	return page, plots
}

// textInSVG returns all the text that an SVG file shows.
func textInSVG(t *testing.T, path string) string {
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	data, _ := os.ReadFile(path)
	if err := xml.Unmarshal(data, &svg); err != nil {
		t.Errorf("%s: %v", path, err)
	}
	return strings.Join(svg.Texts, " ")
}

func TestThePageIsSelfContainedAndEscapesNames(t *testing.T) {
	const markup = `<script>&"`
	r, err := results.Read("../results/testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	r.Name = markup
	r.Sweep[0].Values[0] = markup
	r.Runs[0].Point["loss"] = markup
	r.Runs[0].Faithful = false
	r.Runs[0].Notes = []string{"A buffer limited a flow."}

	page, plots := writeReport(t, r)
	if strings.Contains(page, "<script") || strings.Contains(page, "http:") {
		t.Errorf("the page has a script or a link to elsewhere:\n%.2000s", page)
	}
	if embedded := strings.Count(page, `src="data:`); len(plots) < 5 || embedded != len(plots) {
		t.Errorf("the page embeds %d plots, and the folder has %v", embedded, plots)
	}
	if !strings.Contains(page, "not faithful") || !strings.Contains(page, "A buffer limited a flow.") {
		t.Errorf("the page does not warn of the unfaithful run, or lacks its note:\n%.2000s", page)
	}
	for _, plot := range plots {
		text := textInSVG(t, plot)
		if strings.Contains(plot, "by-loss") && !strings.Contains(text, markup) {
			t.Errorf("%s shows %q, which lacks %q", plot, text, markup)
		}
	}
}

func TestThePageSaysWhenNoRunHasFinished(t *testing.T) {
	experiment := results.Experiment{Planned: 3, Sweep: []results.Variable{{Name: "x", Values: []string{"1"}}}}
	page, plots := writeReport(t, &results.Results{Experiment: experiment})
	if !strings.Contains(page, "Only 0 of 3 runs") || len(plots) > 0 {
		t.Errorf("got the plots %v and the page\n%s", plots, page)
	}
}
