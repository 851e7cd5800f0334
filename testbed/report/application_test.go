package report

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/switchd/control"
	"volur/testbed/results"
)

// applicationResults returns the results of an experiment about an application, and their folder.
func applicationResults(t *testing.T) (*results.Results, string) {
	r, err := results.Read("../results/testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	r.IgnoresLocalisation = true
	r.Own = []results.OwnMetric{{Name: "lost"}, {Name: "never_printed"}}
	r.Expect = []results.Expectation{{Comparison: results.Comparison{Metric: "lost", Operator: "="}}}

	latency := results.Series{Name: "latency", Unit: results.InSeconds}
	leader := results.Series{Name: "leader"}
	for i := range 20_000 {
		latency.Add(float64(i)/10_000, 0.002+float64(i%7)/1e4)
		leader.AddState(float64(i)/10_000, fmt.Sprint("member\x00<", i/15_000))
	}
	latency.Values[12_345] = 3

	folder := t.TempDir()
	partition := control.Fault{Kind: control.OnPartition, Nodes: []string{"e1", "e2"}, For: time.Second}
	for _, run := range r.Runs {
		run.Values = map[string]float64{"lost": 0}
		run.Faithful = true
		run.Faults = []results.Fault{{Fault: partition, At: 0.5}}
		run.Changes = []results.LinkChange{{LinkChange: control.LinkChange{A: "a", B: "b", Rate: "1Mbit"}, At: 1}}
		runFolder := filepath.Join(folder, "runs", run.ID)
		if err := os.MkdirAll(runFolder, 0o755); err != nil {
			t.Fatal(err)
		}
		if err := results.WriteSeries(runFolder, []results.Series{latency, leader}); err != nil {
			t.Fatal(err)
		}
	}
	return r, folder
}

func pageOf(t *testing.T, r *results.Results, folder string) string {
	path, err := Write(r, folder)
	if err != nil {
		t.Fatal(err)
	}
	page, _ := os.ReadFile(path)
	return string(page)
}

func TestAnApplicationsReportHasOnlyWhatItAsksFor(t *testing.T) {
	r, folder := applicationResults(t)
	page := pageOf(t, r, folder)
	var headings []string
	for _, match := range regexp.MustCompile("<h2>(.*)</h2>").FindAllStringSubmatch(page, -1) {
		headings = append(headings, match[1])
	}
	want := []string{"Expectations", "Metrics", "Over time", "Runs", "The experiment"}
	if !slices.Equal(headings, want) {
		t.Errorf("got the sections %q, want %q", headings, want)
	}
	if len(page) > 300_000 || strings.Contains(page, "never_printed") || strings.Contains(page, "suspects") {
		t.Errorf("the page has %d bytes, or has what it should leave out", len(page))
	}
	if got := fmt.Sprint(TerminalTables(r)); !strings.HasSuffix(got, "[lost 0 0]]]") {
		t.Errorf("the terminal gets %s", got)
	}

	for _, run := range r.Runs {
		text := textInSVG(t, filepath.Join(folder, "plots", "time-"+run.ID+".svg"))
		// The axis reaches a second only if the one slow write has outlived the thinning.
		for _, want := range []string{"partition e1 e2", "link a b: rate 1Mbit", "logarithmic", " 1 s ", "member <1"} {
			if !strings.Contains(text, want) {
				t.Errorf("the timeline of %s shows %q, which lacks %q", run.ID, text, want)
			}
		}
	}
}

func TestFailuresComeFirstWithTheEndOfTheirLogs(t *testing.T) {
	r, folder := applicationResults(t)
	run := r.Runs[0]
	outside := filepath.Join(t.TempDir(), "outside")
	runFolder := filepath.Join(folder, "runs", run.ID)
	for path, text := range map[string]string{
		outside:                       "not part of the results",
		runFolder + "/a.log":          "first line\n" + strings.Repeat("more\n", 100) + "\x1b[31m<b>refused\n",
		runFolder + "/series.json.gz": "damaged",
	} {
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Symlink(outside, runFolder+"/link.log"); err != nil {
		t.Fatal(err)
	}
	run.Failures = []results.Failure{{Name: "a", Log: "a.log"}, {Name: "b", Log: "link.log"}}

	top, _, _ := strings.Cut(pageOf(t, r, folder), "<h2>")
	for text, want := range map[string]bool{
		"FAILED": true, "more\n&lt;b&gt;refused": true, "is damaged": true, "first line": false, "not part of": false,
	} {
		if strings.Contains(top, text) != want {
			t.Errorf("whether the page starts with %q should be %v:\n%s", text, want, top)
		}
	}
}

func TestAnyValuesCanBeDrawn(t *testing.T) {
	number := rapid.OneOf(rapid.Float64(), rapid.Float64Range(-5, 5), rapid.Just(0.0))
	property.Check(t, func(t *rapid.T) {
		s := results.Series{Name: "x", Unit: rapid.SampledFrom([]string{"", "s", "B"}).Draw(t, "unit")}
		for _, value := range rapid.SliceOfN(rapid.OneOf(number, rapid.Just(math.NaN())), 0, 8).Draw(t, "values") {
			s.Add(number.Draw(t, "time"), value)
		}
		svg, err := newTimeline(&results.Run{Seconds: 1}, "", []results.Series{s}).svg()
		if text := string(svg); err != nil || strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
			t.Fatalf("got %v and %s", err, svg)
		}
	})
}
