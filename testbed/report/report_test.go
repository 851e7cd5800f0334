package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"volur/testbed/results"
)

func written(t *testing.T, r *results.Results) (page string, plots []string) {
	folder := t.TempDir()
	path, err := Write(r, folder)
	if err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(path)
	plots, _ = filepath.Glob(folder + "/plots/*.svg")
	return string(text), plots
}

func TestThePageStandsAloneAndNamesStayText(t *testing.T) {
	const awkward = `<script>&"`
	r, err := results.Read("../results/testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	r.Name, r.Sweep[0].Values[0], r.Runs[0].Point["loss"], r.Runs[0].Faithful = awkward, awkward, awkward, false
	page, plots := written(t, r)
	if strings.Contains(page, "<script") || strings.Contains(page, "http:") || len(plots) < 5 || strings.Count(page, `src="data:`) != len(plots) || !strings.Contains(page, "not faithful") {
		t.Errorf("got %v and %.2000s", plots, page)
	}
	for _, plot := range plots {
		var svg struct {
			Texts []string `xml:"g>text"`
		}
		text, _ := os.ReadFile(plot)
		if err := xml.Unmarshal(text, &svg); err != nil || strings.Contains(plot, "by-loss") && !strings.Contains(strings.Join(svg.Texts, " "), awkward) {
			t.Errorf("%s has %q, %v", plot, svg.Texts, err)
		}
	}
}

func TestAFolderWithoutRunsHasAPageThatSaysSo(t *testing.T) {
	page, plots := written(t, &results.Results{Experiment: results.Experiment{Planned: 3, Sweep: []results.Variable{{Name: "x", Values: []string{"1"}}}}})
	if !strings.Contains(page, "Only 0 of 3 runs") || len(plots) > 0 {
		t.Errorf("got %v and %s", plots, page)
	}
}
