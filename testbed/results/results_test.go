package results

import (
	"math"
	"slices"
	"testing"
	"time"

	"volur/service/localize"
	"volur/switchd/control"
)

var lossSweep = Experiment{Name: "e", Planned: 2, Sweep: []Variable{{Name: "loss", Values: []string{"1%", "2%"}}}}

func link(a, b string) localize.Component {
	return localize.Component{Kind: localize.Link, Nodes: []string{a, b}}
}

// sampleRun returns a run that ends with silent faults on the links a-b and c-d. Its verdict names a-b
// exactly, and has c-d only as an alternative to x-y.
func sampleRun(id, loss string) *Run {
	exact := localize.Suspect{Component: link("b", "a")}
	inexact := localize.Suspect{Component: link("x", "y"), Alternatives: []localize.Component{link("c", "d")}}
	brief := localize.Suspect{Component: link("e", "f")}
	return &Run{
		Identity: Identity{ID: id, Point: Point{"loss": loss}, Digest: id},
		Seconds:  10,
		Faithful: true,
		Faults: []Fault{
			{At: 1, Silent: []localize.Component{link("a", "b")}},
			{At: 2, Silent: []localize.Component{link("c", "d")}},
			{At: 2, Silent: []localize.Component{link("e", "f")}, Fault: control.Fault{For: time.Second}},
			{At: 3, Fault: control.Fault{Down: true}},
		},
		Verdicts: []localize.Verdict{{Method: localize.Default, Suspects: []localize.Suspect{exact, inexact}}},
		Notices: []Notice{
			{At: 0.5, Suspects: []localize.Suspect{exact}}, // a false alarm, because the fault has not begun
			{At: 0.7},
			{At: 2.5, Suspects: []localize.Suspect{exact, inexact}},
			{At: 3, Suspects: []localize.Suspect{exact, inexact, brief}},
		},
	}
}

func TestOnlyTheExactComponentScores(t *testing.T) {
	run := sampleRun("a", "1%")
	r := Results{Runs: []*Run{run}}
	got := r.Summarise(nil).Metrics
	for name, want := range map[string]float64{
		"default.precision": 0.5,
		"default.recall":    0.5,
		"default.wrong":     1,
		"false_alarms":      1,
		"notified":          1.5,
	} {
		if got[name].Value != want {
			t.Errorf("%s is %v, want %v", name, got[name], want)
		}
	}
	if recall, has := got["paper.recall"]; has {
		t.Errorf("a method that was not scored has a recall of %v", recall)
	}
	if delays := run.notificationDelays(); !slices.Equal(delays, []float64{1.5, math.Inf(1), 1}) {
		t.Errorf("got the delays %v", delays)
	}
}

func TestExpectationsAreCheckedOnTheRunsThatTheySelect(t *testing.T) {
	r := Results{Experiment: lossSweep, Runs: []*Run{sampleRun("a", "1%"), sampleRun("b", "2%")}}
	r.Runs[1].Verdicts[0].Suspects = nil
	for _, c := range []struct {
		comparison  string
		expectation Expectation
		wantError   string
	}{
		{"recall == 25%", Expectation{}, ""},
		{"recall > 0.25", Expectation{}, "expected default.recall > 0.250, and got 0.250"},
		{"recall >= 0.25", Expectation{Each: true}, "expected default.recall >= 0.250 at loss=2%, and got 0.000"},
		{"recall >= 0.5", Expectation{Each: true, Where: Point{"loss": "1%"}}, ""},
		{"notified <= 1500ms", Expectation{}, ""},
		{"fct_p99 < 1s", Expectation{}, "expected fct_p99 < 1.00 s, and got no value"},
	} {
		comparison, err := r.ParseComparison(c.comparison, false)
		if err != nil {
			t.Fatal(err)
		}
		c.expectation.Comparison = comparison
		r.Expect = []Expectation{c.expectation}

		gotError := ""
		if err := r.Unmet(); err != nil {
			gotError = err.Error()
		}
		if gotError != c.wantError {
			t.Errorf("%s: got %q, want %q", c.comparison, gotError, c.wantError)
		}
	}
}

func TestARatioPairsTheRunsOfEachRepeat(t *testing.T) {
	r := Results{Experiment: Experiment{Sweep: []Variable{{Name: "code", Values: []string{"old", "new"}}}}}
	for code, meanFCTs := range map[string][]float64{
		"old": {1, 10, 5, 7}, // the last repeat has no run to pair with
		"new": {0.9, 9.2, 4.3},
	} {
		for repeat, meanFCT := range meanFCTs {
			r.Runs = append(r.Runs, &Run{
				Identity: Identity{Point: Point{"code": code}, Repeat: repeat},
				Values:   map[string]float64{MeanFCT: meanFCT},
			})
		}
	}

	// The residuals are 0, 0.2 and -0.2, so the half-width is 4.303 * 0.2 / sqrt(3) / (16 / 3).
	const ratio = "0.900× (0.807× to 0.993×)"
	const conditions = " that of code=old at code=new, with all its interval"
	for text, want := range map[string]Check{
		"fct_mean < 1":      {That: "fct_mean < 1.000×" + conditions, Got: ratio, Met: true},
		"fct_mean <= 0.95x": {That: "fct_mean <= 0.950×" + conditions, Got: ratio, Met: false},
	} {
		comparison, err := r.ParseComparison(text, true)
		if err != nil {
			t.Fatal(err)
		}
		r.Expect = []Expectation{{
			Comparison: comparison,
			Where:      Point{"code": "new"},
			Against:    Point{"code": "old"},
			Surely:     true,
		}}
		if got := r.Checks()[0]; got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}
