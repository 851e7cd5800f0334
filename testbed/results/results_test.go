package results

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/service/localize"
	"volur/switchd/control"
)

func TestIntervalsAreThoseOfTheTextbooks(t *testing.T) {
	ranks := make([]float64, 30)
	for i := range ranks {
		ranks[i] = float64(30 - i)
	}
	for i, c := range []struct {
		got  Estimate
		want [3]float64
	}{
		{share(8, 10), [3]float64{0.8, 0.4902, 0.9433}},
		{share(30, 30), [3]float64{1, 0.8865, 1}},
		{mean([]float64{1, 2, 3}), [3]float64{2, 0, 4.4843}},
		{mean(ranks), [3]float64{15.5, 12.2127, 18.7873}},
		{median(ranks), [3]float64{15.5, 10, 21}},
	} {
		if math.Abs(c.got.Value-c.want[0])+math.Abs(c.got.Low-c.want[1])+math.Abs(c.got.High-c.want[2]) > 1e-3 {
			t.Errorf("%d: got %+v, want %v", i, c.got, c.want)
		}
	}
	if few := median(ranks[:5]); !math.IsNaN(few.Low) || share(0, 0).N != 0 {
		t.Errorf("got %+v", few)
	}
}

func TestIntervalsHoldTheTruthNineteenTimesInTwenty(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, estimate := range []func([]float64) Estimate{mean, median} {
		held := 0
		for range 2000 {
			values := make([]float64, 17)
			for i := range values {
				values[i] = random.NormFloat64()
			}
			if e := estimate(values); e.Low < 0 && e.High > 0 {
				held++
			}
		}
		if held < 1870 || held > 1930 {
			t.Errorf("held in %d of 2000", held)
		}
	}
}

func link(a, b string) localize.Component {
	return localize.Component{Kind: localize.Link, Nodes: []string{a, b}}
}

func scriptedRun(id, loss string) *Run {
	named := []localize.Suspect{{Component: link("b", "a")}, {Component: link("x", "y"), Alternatives: []localize.Component{link("c", "d")}}}
	return &Run{
		Identity: Identity{ID: id, Point: Point{"loss": loss}, Digest: id}, Seconds: 10, Faithful: true,
		Faults: []Fault{
			{At: 1, Silent: []localize.Component{link("a", "b")}}, {At: 2, Silent: []localize.Component{link("c", "d")}},
			{At: 2, Fault: control.Fault{For: time.Second}, Silent: []localize.Component{link("e", "f")}}, {At: 3, Fault: control.Fault{Down: true}},
		},
		Verdicts: []localize.Verdict{{Method: localize.Default, Suspects: named}},
		Notices:  []Notice{{0.5, named[:1]}, {0.7, nil}, {2.5, named}, {3, append(slices.Clone(named), localize.Suspect{Component: link("e", "f")})}},
	}
}

func TestOnlyTheExactComponentScores(t *testing.T) {
	r := Results{Runs: []*Run{scriptedRun("a", "1%")}}
	got := r.Summarise(nil).Metrics
	for name, want := range map[string]float64{"default.precision": 0.5, "default.recall": 0.5, "default.wrong": 1, "false_alarms": 1, "notified": 1.5} {
		if got[name].Value != want {
			t.Errorf("%s is %v", name, got[name])
		}
	}
	if _, has := got["paper.recall"]; has || !slices.Equal(r.Runs[0].notified(), []float64{1.5, math.Inf(1), 1}) {
		t.Errorf("got %v and %v", got, r.Runs[0].notified())
	}
}

var sweep = Experiment{Name: "e", Planned: 2, Sweep: []Variable{{"loss", []string{"1%", "2%"}}}}

func TestExpectationsAreTriedWhereTheySay(t *testing.T) {
	r := Results{Experiment: sweep, Runs: []*Run{scriptedRun("a", "1%"), scriptedRun("b", "2%")}}
	r.Runs[1].Verdicts[0].Suspects = nil
	for _, c := range []struct {
		that string
		Expectation
		unmet string
	}{
		{"recall == 25%", Expectation{}, ""},
		{"recall > 0.25", Expectation{}, "expected default.recall > 0.250, and got 0.250"},
		{"recall >= 0.25", Expectation{Each: true}, "expected default.recall >= 0.250 at loss=2%, and got 0.000"},
		{"recall >= 0.5", Expectation{Each: true, Where: Point{"loss": "1%"}}, ""},
		{"notified <= 1500ms", Expectation{}, ""},
		{"fct_p99 < 1s", Expectation{}, "expected fct_p99 < 1.00 s, and got no value"},
	} {
		var err error
		c.Comparison, err = ParseComparison(c.that, false)
		r.Expect = []Expectation{c.Expectation}
		if unmet := r.Unmet(); err != nil || (unmet == nil) != (c.unmet == "") || unmet != nil && unmet.Error() != c.unmet {
			t.Errorf("%s: got %v, %v", c.that, err, unmet)
		}
	}
}

func TestARatioPairsRunsByTheirSeeds(t *testing.T) {
	r := Results{Experiment: Experiment{Sweep: []Variable{{"way", []string{"old", "new"}}}}}
	for repeat, times := range [][2]float64{{1, 0.9}, {10, 9.2}, {5, 4.3}, {7, math.NaN()}} {
		for i, way := range r.Sweep[0].Values {
			if !math.IsNaN(times[i]) {
				r.Runs = append(r.Runs, &Run{Identity: Identity{Point: Point{"way": way}, Repeat: repeat}, Values: map[string]float64{MeanFCT: times[i]}})
			}
		}
	}
	// The residuals are 0, 0.2 and -0.2, so the half-width is 4.303 * 0.2 / sqrt(3) / (16 / 3).
	for that, want := range map[string]Check{
		"fct_mean < 1":      {"fct_mean < 1.000× that of way=old at way=new, with all its interval", "0.900× (0.807× to 0.993×)", true},
		"fct_mean <= 0.95x": {"fct_mean <= 0.950× that of way=old at way=new, with all its interval", "0.900× (0.807× to 0.993×)", false},
	} {
		comparison, err := ParseComparison(that, true)
		r.Expect = []Expectation{{Comparison: comparison, Where: Point{"way": "new"}, Against: Point{"way": "old"}, Surely: true}}
		if got := r.Checks(); err != nil || got[0] != want {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestAFolderKeepsWholeRunsAndOnlyOfOneExperiment(t *testing.T) {
	path := t.TempDir()
	planned := []Identity{{ID: "a", Digest: "a"}, {ID: "b", Digest: "b"}}
	f, err := Open(path, sweep, planned)
	if err != nil {
		t.Fatal(err)
	}
	_, aErr := f.Draft("a")
	_, bErr := f.Draft("b")
	if err := f.Keep(scriptedRun("a", "1%")); err != nil || aErr != nil || bErr != nil {
		t.Fatal(err, aErr, bErr)
	}
	refuses := func(path string, planned []Identity, want string) {
		t.Helper()
		if _, err := Open(path, sweep, planned); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	refuses(path, planned, "another run is writing")
	_ = f.Close()
	refuses(path, []Identity{{ID: "a", Digest: "changed"}}, "other settings")
	refuses(filepath.Join(path, runsFolder), planned, "has other files")
	if r, err := Read(path); err != nil || len(r.Runs) != 1 || r.Summarise(nil).Metrics["default.recall"].Value != 0.5 {
		t.Errorf("got %+v, %v", r, err)
	}
	if table, _ := os.ReadFile(filepath.Join(path, "summary.csv")); !strings.Contains(string(table), "\n1%,1,default.recall,0.5,0.0945") {
		t.Errorf("got %s", table)
	}
	_ = os.WriteFile(filepath.Join(path, runsFolder, "a", runFile), []byte(`{"format_version": 2}`), 0o600)
	refuses(path, planned, "format version 2")
}

// Every later release must read this folder.
func TestTheFirstVersionOpens(t *testing.T) {
	r, err := Read("testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	if got := r.Summarise(Point{"loss": "10%"}).Metrics; got["default.recall"].Value != 1 || got[MeanFCT].N != 1 || math.IsInf(got["notified"].Value, 0) || len(r.Checks()) != 2 {
		t.Errorf("got %v", got)
	}
}

func FuzzRun(f *testing.F) {
	run := scriptedRun("a", "1%")
	run.FormatVersion = Version
	text, _ := json.Marshal(run)
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		r := Results{Experiment: sweep, Runs: []*Run{new(Run)}}
		if err := decodeJSON("f", text, r.Runs[0]); err != nil && !input.IsBad(err) {
			t.Fatal(err)
		}
		if _, err := json.Marshal(r.Overview()); err != nil {
			t.Error(err)
		}
	})
}
