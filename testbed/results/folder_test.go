package results

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/input"
)

func TestAFolderKeepsOnlyWholeRunsOfOneExperiment(t *testing.T) {
	checkOpenFails := func(path string, expected []Identity, want string) {
		t.Helper()
		_, err := Open(path, lossSweep, expected)
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	// Start two runs, and finish only the first.
	path := t.TempDir()
	expected := []Identity{{ID: "a", Digest: "a"}, {ID: "b", Digest: "b"}}
	folder, err := Open(path, lossSweep, expected)
	if err != nil {
		t.Fatal(err)
	}
	for _, identity := range expected {
		if _, err := folder.CreateDraft(identity.ID); err != nil {
			t.Fatal(err)
		}
	}
	if err := folder.Commit(sampleRun("a", "1%")); err != nil {
		t.Fatal(err)
	}

	checkOpenFails(path, expected, "another run is writing")
	_ = folder.Close()
	checkOpenFails(path, []Identity{{ID: "a", Digest: "changed"}}, "other settings")
	checkOpenFails(filepath.Join(path, runsFolder), expected, "has other files")

	r, err := Read(path)
	if err != nil || len(r.Runs) != 1 || r.Summarise(nil).Metrics["default.recall"].Value != 0.5 {
		t.Errorf("got %+v, %v; want one run, with a recall of 0.5", r, err)
	}
	summary, _ := os.ReadFile(filepath.Join(path, "summary.csv"))
	if !strings.Contains(string(summary), "\n1%,1,default.recall,0.5,0.0945") {
		t.Errorf("summary.csv lacks the recall:\n%s", summary)
	}

	_ = os.WriteFile(filepath.Join(path, runsFolder, "a", runFile), []byte(`{"format_version": 2}`), 0o600)
	checkOpenFails(path, expected, "format version 2")
}

// Every later release must be able to read this folder.
func TestAFolderOfVersion1CanBeRead(t *testing.T) {
	r, err := Read("testdata/version1")
	if err != nil {
		t.Fatal(err)
	}
	got := r.Summarise(Point{"loss": "10%"}).Metrics
	if got["default.recall"].Value != 1 || got[MeanFCT].N != 1 || math.IsInf(got[Notified].Value, 0) {
		t.Errorf("got the metrics %v", got)
	}
	if checks := r.Checks(); len(checks) != 2 {
		t.Errorf("got the checks %v, want two", checks)
	}
}

func FuzzRun(f *testing.F) {
	run := sampleRun("a", "1%")
	run.FormatVersion = Version
	text, _ := json.Marshal(run)
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		r := Results{Experiment: lossSweep, Runs: []*Run{new(Run)}}
		if err := decodeJSON("f", text, r.Runs[0]); err != nil && !input.IsBad(err) {
			t.Fatal(err)
		}
		if _, err := json.Marshal(r.Overview()); err != nil {
			t.Error(err)
		}
	})
}
