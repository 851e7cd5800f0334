package bench

import (
	"os"
	"path/filepath"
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
	overPeers, overBare, overOneHop := report.Targets[0], report.Targets[1], report.Targets[2]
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
