package bench

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func resultOf(scenario, system string, values ...float64) Result {
	var spread Spread
	for _, value := range values {
		spread = spread.with(value)
	}
	return Result{Scenario: scenario, System: system, Metrics: map[Metric]Spread{Mpps: spread}}
}

func TestTargetsTakeMediansAndTheBestPeer(t *testing.T) {
	report := &Report{Results: []Result{
		resultOf(oneHop, "volur", 9, 1, 3, 5),
		resultOf(oneHop, "ovs", 2),
		resultOf(oneHop, "testpmd", 5),
		resultOf(oneHop, "testpmd-busy", 1),
		resultOf(oneHop, "bare", 4),
		resultOf(fiveHops, "volur", 3),
		{Scenario: fiveHops, System: "linux-htb", Skipped: "missing"},
	}}
	report.Judge()
	if len(report.Targets) != 3 {
		t.Fatalf("got %+v", report.Targets)
	}
	overPeers := report.Targets[0]
	overBare := report.Targets[1]
	overOneHop := report.Targets[2]
	if overPeers.Value != 0.8 || overPeers.Met || overBare.Value != 1 || !overBare.Met || overOneHop.Value != 0.75 {
		t.Errorf("got %+v", report.Targets)
	}

	path := filepath.Join(t.TempDir(), "plot.svg")
	err := report.Plot(path)
	svg, _ := os.ReadFile(path)
	if err != nil || !strings.Contains(string(svg), "testpmd-busy") || !strings.Contains(string(svg), fiveHops) {
		t.Errorf("the plot lacks a system or a scenario: %v", err)
	}
}

func TestAVerdictComparesTheWholeIntervalWithTheGoal(t *testing.T) {
	atLeast := goal{bound: 2}
	atMost := goal{bound: 2, atMost: true}
	for _, c := range []struct {
		interval                *Interval
		wantAtLeast, wantAtMost Verdict
	}{
		{&Interval{2.1, 3}, Met, Missed},
		{&Interval{1, 1.9}, Missed, Met},
		{&Interval{1.9, 2.1}, Level, Level},
		{&Interval{2, 3}, Level, Level},
		{&Interval{1, 2}, Level, Level},
		{nil, Undecided, Undecided},
	} {
		if got := atLeast.verdictOn(c.interval); got != c.wantAtLeast {
			t.Errorf("%v against at least 2: got %s, want %s", c.interval, got, c.wantAtLeast)
		}
		if got := atMost.verdictOn(c.interval); got != c.wantAtMost {
			t.Errorf("%v against at most 2: got %s, want %s", c.interval, got, c.wantAtMost)
		}
	}
}

// The goal in this test is 0.9 times the rate of the bare loop.
func TestNoiseOnEitherSideMakesATargetLevel(t *testing.T) {
	steady := []float64{0.99, 1, 1, 1, 1.01}
	noisy := []float64{0.7, 0.8, 1, 1.2, 1.3}
	for name, c := range map[string]struct {
		volur, bare []float64
		want        Verdict
		wantMet     bool
	}{
		"both steady":     {steady, steady, Met, true},
		"Volur noisy":     {noisy, steady, Level, true},
		"the peer noisy":  {steady, noisy, Level, true},
		"just below":      {[]float64{0.7, 0.8, 0.85, 1, 1.1}, steady, Level, false},
		"far below":       {noisy, []float64{3, 3, 3, 4, 5}, Missed, false},
		"too few repeats": {steady, steady[1:], Undecided, true},
		"a rate of zero":  {steady, []float64{0, 0, 1, 1, 1}, Undecided, true},
	} {
		volur := resultOf(oneHop, "volur", c.volur...)
		bare := resultOf(oneHop, "bare", c.bare...)
		report := &Report{Results: []Result{volur, bare}}
		report.Judge()

		got := report.Targets[0]
		if got.Verdict != c.want || got.Met != c.wantMet || (got.Interval == nil) != (c.want == Undecided) {
			t.Errorf("%s: got %+v with the interval %v", name, got, got.Interval)
		}
		if _, err := json.Marshal(report); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTargetsOfOlderReportsStillOpenAndNewFieldsAreOnlyAdded(t *testing.T) {
	const oldFields = `"what":"w","value":1.08,"bound":1.05,"at_most":false,"met":true`
	var report Report
	if err := json.Unmarshal([]byte(`{"format_version":1,"targets":[{`+oldFields+`}]}`), &report); err != nil {
		t.Fatal(err)
	}
	target := Target{What: "w", Value: 1.08, Bound: 1.05, Met: true}
	if report.FormatVersion != formatVersion || !reflect.DeepEqual(report.Targets, []Target{target}) {
		t.Errorf("got %+v", report)
	}

	target.Interval = &Interval{Low: 0.9, High: 1.2}
	target.Verdict = Level
	want := `{` + oldFields + `,"interval":{"low":0.9,"high":1.2},"verdict":"level"}`
	if got, err := json.Marshal(target); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}
