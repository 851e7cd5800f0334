package results

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// A results folder holds experiment.json, and runs/ID/run.json for each finished run.
const (
	experimentFile = "experiment.json"
	runsFolder     = "runs"
	runFile        = "run.json"
)

// Read reads the experiment and the finished runs in a results folder.
func Read(folder string) (*Results, error) {
	r := new(Results)
	experimentPath := filepath.Join(folder, experimentFile)
	err := readJSON(experimentPath, r)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("%s holds no results: name a folder that `volur run --out` wrote", folder)
	}
	if err != nil {
		return nil, err
	}
	if err := CheckSweep(r.Sweep, 1); err != nil {
		return nil, input.Errorf("%s is damaged: %w", experimentPath, err)
	}

	entries, err := os.ReadDir(filepath.Join(folder, runsFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if !entry.IsDir() || strings.HasSuffix(entry.Name(), draftSuffix) {
			continue
		}
		run := new(Run)
		if err := readJSON(filepath.Join(folder, runsFolder, entry.Name(), runFile), run); err != nil {
			return nil, input.Errorf("%w; remove that run's folder to have it made again", err)
		}
		r.Runs = append(r.Runs, run)
	}
	return r, nil
}

// Folder is a results folder that is open for writing. It is locked against other processes until Close.
type Folder struct {
	Results
	path string
	dir  *os.File // the folder itself, kept open to hold the lock
}

// Open creates a results folder, or reopens one to resume its experiment. expected has all the runs of the
// experiment. Every run that is already in the folder must be among them, with the same settings.
func Open(path string, experiment Experiment, expected []Identity) (*Folder, error) {
	dir, err := createAndOpen(path)
	if err != nil {
		return nil, input.Errorf("cannot make the folder for the results: %w", err)
	}
	f := &Folder{
		Results: Results{FormatVersion: Version, Experiment: experiment},
		path:    path,
		dir:     dir,
	}
	if err := f.lockAndPrepare(expected); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func createAndOpen(path string) (*os.File, error) {
	if err := os.MkdirAll(path, 0o755); err != nil {
		return nil, err
	}
	return os.Open(path)
}

func (f *Folder) lockAndPrepare(expected []Identity) error {
	if unix.Flock(int(f.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return input.Errorf("another run is writing to %s: wait for it, or choose another folder", f.path)
	}
	if err := f.loadFinishedRuns(expected); err != nil {
		return err
	}
	if err := writeJSON(filepath.Join(f.path, experimentFile), f.Results); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(f.path, runsFolder), 0o755); err != nil {
		return err
	}
	return f.writeSummaries()
}

// loadFinishedRuns reads the runs that are already in the folder, and checks that they belong to this experiment.
func (f *Folder) loadFinishedRuns(expected []Identity) error {
	names, err := f.dir.Readdirnames(0)
	if err != nil {
		return err
	}
	// A folder that holds only the draft of its first file counts as empty.
	names = slices.DeleteFunc(names, func(name string) bool { return name == experimentFile+draftSuffix })
	if len(names) == 0 {
		return nil
	}
	if !slices.Contains(names, experimentFile) {
		return input.Errorf("%s has other files in it: choose a new or empty folder", f.path)
	}

	earlier, err := Read(f.path)
	if err != nil {
		return err
	}
	digests := map[string]string{}
	for _, identity := range expected {
		digests[identity.ID] = identity.Digest
	}
	for _, run := range earlier.Runs {
		if digests[run.ID] != run.Digest {
			return input.Errorf("run %s in %s was made with other settings than the experiment has now: "+
				"choose another folder, or remove that one", run.ID, f.path)
		}
	}
	f.Runs = earlier.Runs
	return nil
}

// Close unlocks the folder.
func (f *Folder) Close() error { return f.dir.Close() }

// CreateDraft creates an empty folder for the files of a run, and returns its path. The run does not count
// as finished until Commit.
func (f *Folder) CreateDraft(id string) (string, error) {
	path := f.runPath(id) + draftSuffix
	if err := os.RemoveAll(path); err != nil {
		return "", err
	}
	return path, os.Mkdir(path, 0o755)
}

// Commit adds a run and the files in its draft folder to the results, and updates the summaries. After a
// crash, the run is there either whole or not at all.
func (f *Folder) Commit(run *Run) error {
	run.FormatVersion = Version
	path := f.runPath(run.ID)
	draft := path + draftSuffix
	if err := writeJSON(filepath.Join(draft, runFile), run); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}

	f.Runs = append(f.Runs, run)
	slices.SortFunc(f.Runs, func(a, b *Run) int { return cmp.Compare(a.ID, b.ID) })
	return f.writeSummaries()
}

func (f *Folder) runPath(id string) string { return filepath.Join(f.path, runsFolder, id) }

// writeSummaries writes the files that are meant for other tools. Volur itself never reads them.
func (f *Folder) writeSummaries() error {
	overview := f.Overview()
	return cmp.Or(
		writeJSON(filepath.Join(f.path, "summary.json"), overview),
		WriteCSV(filepath.Join(f.path, "summary.csv"), f.summaryRows(overview.Summaries)),
		WriteCSV(filepath.Join(f.path, "runs.csv"), f.runRows()),
	)
}
