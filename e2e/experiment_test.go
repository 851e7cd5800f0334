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

func TestTheFirstExampleMeetsItsExpectations(t *testing.T) {
	sandbox.Require(t)
	folder := t.TempDir()
	results, err := testbed.Run(t.Context(), "../examples/experiments/first.yaml", folder)
	must(t, err)

	recall, err := results.Metric("recall", map[string]string{"loss": "10%"})
	if err != nil || recall.Value != 1 || recall.N != 1 {
		t.Errorf("got %+v, %v", recall, err)
	}
	contains(t, volur(t, "report", folder), "default.recall", "paper.recall", "met: default.precision = 1")
	contains(t, readFile(t, folder, "report.html"), "link agg1 core1", "data:image/svg")
	contains(t, readFile(t, folder, "plots", "recall-by-loss.svg"), "<svg", "votes")
	contains(t, volur(t, "localize", filepath.Join(folder, "runs", "p01-r001", "counts.csv")), "link agg1 core1")
	checkNothingLeft(t)
}

// shortSweep has four runs. In each, the command fails on h2.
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

// interruptSweep runs an experiment until some runs have finished and the next has begun, and then sends a signal.
func interruptSweep(t *testing.T, file, folder string, finishedRuns int, signal os.Signal) {
	cmd := command(t, binary, "run", file, "--out", folder)
	must(t, cmd.Start())
	eventually(t, "another run has finished and the next has begun", func() bool {
		finished, _ := filepath.Glob(folder + "/runs/*/run.json")
		begun, _ := filepath.Glob(folder + "/runs/*.partial/command1-h1.log")
		if len(finished) < finishedRuns || len(begun) == 0 {
			return false
		}
		lastFinished := filepath.Dir(finished[len(finished)-1])
		return !strings.HasPrefix(begun[0], lastFinished)
	})
	must(t, cmd.Process.Signal(signal))
	_ = cmd.Wait()
}

func TestAKilledSweepResumesAndKeepsItsRuns(t *testing.T) {
	sandbox.Require(t)
	t.Cleanup(func() { downAll(t) })
	file := writeFile(t, "sweep.yaml", shortSweep)
	folder := filepath.Join(t.TempDir(), "out")

	interruptSweep(t, file, folder, 1, os.Interrupt)
	checkNothingLeft(t)
	interruptSweep(t, file, folder, 2, syscall.SIGKILL)
	firstRun := readFile(t, folder, "runs/p01-r001/run.json")

	// The sweep is finished as if under sudo, so its results must belong to the user who ran sudo.
	t.Setenv("SUDO_UID", strconv.Itoa(nobodyID))
	t.Setenv("SUDO_GID", strconv.Itoa(nobodyID))
	contains(t, volur(t, "run", file, "--out", folder), "4 of 4 runs", "met: unfinished = 0")
	checkNothingLeft(t)

	if readFile(t, folder, "runs/p01-r001/run.json") != firstRun {
		t.Error("a finished run was run again")
	}
	var report syscall.Stat_t
	if err := syscall.Stat(folder+"/report.html", &report); err != nil || report.Uid != nobodyID {
		t.Errorf("the report belongs to user %d, %v", report.Uid, err)
	}
	if log := readFile(t, folder, "runs/p02-r002/command1-h2.log"); log != "h2\n2\n" {
		t.Errorf("the command printed %q", log)
	}
	checkSameFlows(t, readFile(t, folder, "runs/p01-r001/flows.csv"), readFile(t, folder, "runs/p02-r001/flows.csv"))

	// The same results can be held to other expectations, but not be continued with another load.
	stricter := writeFile(t, "stricter.yaml", strings.Replace(shortSweep, "= 4", "= 0", 1))
	if r := try(t, "run", stricter, "--out", folder); r.status != 1 || !strings.Contains(r.out, "NOT MET") {
		t.Errorf("with an expectation that is not met: %+v", r)
	}
	otherLoad := writeFile(t, "other.yaml", strings.Replace(shortSweep, "10%", "20%", 1))
	checkFails(t, 2, "other settings", "run", otherLoad, "--out", folder)
}

// checkSameFlows compares the flows.csv of two runs with the same seed. The flows must be the same, and the run
// with persistent connections must have used fewer connections than the run with new ones.
func checkSameFlows(t *testing.T, withNew, withPersistent string) {
	newSchedule, newCount := readFlowsCSV(t, withNew)
	persistentSchedule, persistentCount := readFlowsCSV(t, withPersistent)
	if newSchedule != persistentSchedule || persistentCount == 0 || persistentCount >= newCount {
		t.Errorf("got\n%s\nand\n%s", withNew, withPersistent)
	}
}

// readFlowsCSV returns the columns of a flows.csv that the seed decides, and how many connections the flows used.
// It also checks that no flow was faster than its link.
func readFlowsCSV(t *testing.T, text string) (schedule string, connections int) {
	const (
		hostColumn       = 2
		sportColumn      = 4
		completionColumn = 7
		// minSeconds is the time that 20 KB take at 10 Mbit/s.
		minSeconds = 20e3 * 8 / 10e6
	)
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	must(t, err)

	sockets := map[string]bool{}
	for _, row := range rows[1:] {
		schedule += strings.Join(row[:sportColumn], ",") + "\n"
		sockets[row[hostColumn]+":"+row[sportColumn]] = true
		if seconds, _ := strconv.ParseFloat(row[completionColumn], 64); seconds < minSeconds {
			t.Errorf("a flow was faster than its link: %v", row)
		}
	}
	return schedule, len(sockets)
}
