package e2e

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

func readFile(t testing.TB, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

func TestTheFirstExampleMeetsItsExpectations(t *testing.T) {
	sandbox.Require(t)
	folder := t.TempDir()
	results, err := testbed.Run(t.Context(), "../examples/experiments/first.yaml", folder)
	must(t, err)
	if recall, err := results.Metric("recall", map[string]string{"loss": "10%"}); err != nil || recall.Value != 1 || recall.N != 1 {
		t.Errorf("got %+v, %v", recall, err)
	}
	contains(t, volur(t, "report", folder), "default.recall", "paper.recall", "met: default.precision = 1")
	contains(t, readFile(t, folder, "report.html"), "link agg1 core1", "data:image/svg")
	contains(t, readFile(t, folder, "plots", "recall-by-loss.svg"), "<svg", "votes")
	contains(t, volur(t, "localize", filepath.Join(folder, "runs", "p01-r001", "counts.csv")), "link agg1 core1")
	checkNothingLeft(t)
}

const shortSweep = `version: 1
topology: leafspine:2,2,2
lab: {scale: 100}
duration: 1s
drain: 60s
repeats: 2
workload:
  - {sizes: 20KB, load: 10%, pattern: cross-rack, connections: $connections}
  - {command: 'hostname; echo $VOLUR_SEED; test $(hostname) = h1', hosts: [h1, h2]}
sweep: {connections: [new, persistent]}
expect: [unfinished = 0, commands_failed = 4]
`

func TestAKilledSweepResumesAndKeepsItsRuns(t *testing.T) {
	sandbox.Require(t)
	t.Cleanup(func() { downAll(t) })
	file, folder := writeFile(t, "sweep.yaml", shortSweep), filepath.Join(t.TempDir(), "out")
	for i, signal := range []os.Signal{os.Interrupt, syscall.SIGKILL} {
		cmd := command(t, binary, "run", file, "--out", folder)
		must(t, cmd.Start())
		eventually(t, "another run has finished and the next has begun", func() bool {
			finished, _ := filepath.Glob(folder + "/runs/*/run.json")
			begun, _ := filepath.Glob(folder + "/runs/*.partial/command1-h1.log")
			return len(finished) > i && len(begun) > 0 && !strings.HasPrefix(begun[0], filepath.Dir(finished[len(finished)-1]))
		})
		must(t, cmd.Process.Signal(signal))
		_ = cmd.Wait()
		if signal == os.Interrupt {
			checkNothingLeft(t)
		}
	}
	first := readFile(t, folder, "runs/p01-r001/run.json")
	t.Setenv("SUDO_UID", "65534")
	t.Setenv("SUDO_GID", "65534")
	contains(t, volur(t, "run", file, "--out", folder), "4 of 4 runs", "met: unfinished = 0")
	checkNothingLeft(t)
	if readFile(t, folder, "runs/p01-r001/run.json") != first {
		t.Error("a finished run was made again")
	}
	var page syscall.Stat_t
	if err := syscall.Stat(folder+"/report.html", &page); err != nil || page.Uid != 65534 {
		t.Errorf("the report belongs to %d, %v", page.Uid, err)
	}
	if log := readFile(t, folder, "runs/p02-r002/command1-h2.log"); log != "h2\n2\n" {
		t.Errorf("the command printed %q", log)
	}
	checkSameFlows(t, readFile(t, folder, "runs/p01-r001/flows.csv"), readFile(t, folder, "runs/p02-r001/flows.csv"))

	if r := try(t, "run", writeFile(t, "stricter.yaml", strings.Replace(shortSweep, "= 4", "= 0", 1)), "--out", folder); r.status != 1 || !strings.Contains(r.out, "NOT MET") {
		t.Errorf("with an expectation that is not met: %+v", r)
	}
	if r := try(t, "run", writeFile(t, "other.yaml", strings.Replace(shortSweep, "10%", "20%", 1)), "--out", folder); r.status != 2 || !strings.Contains(r.log, "other settings") {
		t.Errorf("with another load: %+v", r)
	}
}

// checkSameFlows compares a run of new connections with one of persistent ones, from the same seed.
func checkSameFlows(t *testing.T, fresh, persistent string) {
	const sport, fct, wireTime = 4, 7, 20e3 * 8 / 10e6
	var schedules [2]string
	var ports [2]map[string]bool
	for i, text := range []string{fresh, persistent} {
		rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
		must(t, err)
		ports[i] = map[string]bool{}
		for _, row := range rows[1:] {
			schedules[i] = schedules[i] + strings.Join(row[:sport], ",") + "\n"
			ports[i][row[2]+":"+row[sport]] = true
			if took, _ := strconv.ParseFloat(row[fct], 64); took < wireTime {
				t.Errorf("a flow was faster than its link: %v", row)
			}
		}
	}
	if schedules[0] != schedules[1] || len(ports[1]) == 0 || len(ports[1]) >= len(ports[0]) {
		t.Errorf("got\n%s\nand\n%s", fresh, persistent)
	}
}
