package e2e

import (
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/testbed/results"
)

func TestHostsThatWaitForACPUMakeARunUnfaithful(t *testing.T) {
	up(t, tiny, "ping", "yes")
	if !stats(t).Contention.HasCPUWait {
		contains(t, volur(t, "stats"), "was not checked")
		return
	}

	background(t, "a", "ping -q -i 0.002 -w 60 b")
	for range 3 * runtime.NumCPU() {
		background(t, "b", "yes")
	}
	eventually(t, "the wait is a problem", func() bool {
		return slices.ContainsFunc(stats(t).Problems, func(p string) bool { return strings.Contains(p, "for a CPU") })
	})
}

func TestAnExperimentMeasuresItsScaleOnceAndKeepsItsLateness(t *testing.T) {
	sandbox.Require(t)
	defer checkNothingLeft(t)
	const text = `
version: 1
topology: "leafspine:2,2,2"
lab: {scale: auto, congestion: dctcp, host_port: $port}
sweep: {port: [xdp, offload]}
duration: 500ms
workload: {sizes: 50KB, load: 40%}
`
	folder := filepath.Join(t.TempDir(), "results")
	first := try(t, "run", writeFile(t, "e.yaml", text), "--out", folder)
	resumed := try(t, "run", writeFile(t, "e.yaml", text+"repeats: 2"), "--out", folder)
	if first.status != 0 || !strings.Contains(first.log, "holds") || resumed.status != 0 ||
		strings.Contains(resumed.log, "a scale of") {
		t.Fatalf("got %+v, and then %+v", first, resumed)
	}

	r, err := results.Read(folder)
	must(t, err)
	for _, run := range r.Runs {
		if run.Scale < 1 || run.Scale != r.Runs[0].Scale || run.HostPort != run.Point["port"] ||
			run.Lateness.ToleranceNS == 0 {
			t.Errorf("got %+v", run)
		}
	}
	if len(r.Runs) != 4 {
		t.Errorf("got %d runs", len(r.Runs))
	}
}
