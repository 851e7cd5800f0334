package bench

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func resultOf(work, system string, values ...float64) Result {
	var spread Spread
	for _, value := range values {
		spread = spread.with(value)
	}
	return Result{Work: work, System: system, Metrics: map[Metric]Spread{Mpps: spread}}
}

func TestTargetsTakeMediansAndTheBestPeer(t *testing.T) {
	report := &Report{Results: []Result{
		resultOf(oneHop, "volur", 9, 1, 3, 5), resultOf(oneHop, "ovs", 2), resultOf(oneHop, "testpmd", 5), resultOf(oneHop, "testpmd-busy", 1),
		resultOf(oneHop, "bare", 4), resultOf(fiveHops, "volur", 3), {Work: fiveHops, System: "linux-htb", Skipped: "missing"},
	}}
	report.Judge()
	if got := report.Targets; len(got) != 3 || got[0].Value != 0.8 || got[0].Met || got[1].Value != 1 || !got[1].Met || got[2].Value != 0.75 {
		t.Errorf("got %+v", got)
	}
	path := filepath.Join(t.TempDir(), "plot.svg")
	err := report.Plot(path)
	if svg, _ := os.ReadFile(path); err != nil || !strings.Contains(string(svg), "testpmd-busy") || !strings.Contains(string(svg), fiveHops) {
		t.Errorf("the plot lacks a system or a work: %v", err)
	}
}
