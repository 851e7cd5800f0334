package results

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

const (
	experimentFile, runsFolder, runFile = "experiment.json", "runs", "run.json"
	// A run is written under a draft's name, and renamed once it is whole.
	draftSuffix = ".partial"
)

// Read returns what a folder holds.
func Read(folder string) (*Results, error) {
	r := new(Results)
	if err := readJSON(filepath.Join(folder, experimentFile), r); errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("%s holds no results: name a folder that `volur run --out` wrote", folder)
	} else if err != nil {
		return nil, err
	} else if err := CheckSweep(r.Sweep, 1); err != nil {
		return nil, input.Errorf("%s is damaged: %w", filepath.Join(folder, experimentFile), err)
	}
	entries, err := os.ReadDir(filepath.Join(folder, runsFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		if entry.IsDir() && !strings.HasSuffix(entry.Name(), draftSuffix) {
			r.Runs = append(r.Runs, new(Run))
			if err := readJSON(filepath.Join(folder, runsFolder, entry.Name(), runFile), r.Runs[len(r.Runs)-1]); err != nil {
				return nil, input.Errorf("%w; remove that run's folder to have it made again", err)
			}
		}
	}
	return r, nil
}

func readJSON(path string, into any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return decodeJSON(path, data, into)
}

func decodeJSON(path string, data []byte, into any) error {
	var head struct {
		Version int `json:"format_version"`
	}
	err := json.Unmarshal(data, &head)
	if err == nil && head.Version != Version {
		return input.Errorf("%s has format version %d, and this volur reads version %d", path, head.Version, Version)
	}
	err = cmp.Or(err, json.Unmarshal(data, into))
	if err != nil {
		return input.Errorf("%s is damaged (%w)", path, err)
	}
	return nil
}

// Folder is one that is being written. One process at a time has it.
type Folder struct {
	Results
	path string
	lock *os.File
}

// Open makes a folder, or goes on with one whose runs are all among those planned.
func Open(path string, experiment Experiment, planned []Identity) (_ *Folder, err error) {
	f := &Folder{Results: Results{FormatVersion: Version, Experiment: experiment}, path: path}
	err = os.MkdirAll(path, 0o755)
	if err == nil {
		f.lock, err = os.Open(path)
	}
	if err != nil {
		return nil, input.Errorf("cannot make the folder for the results: %w", err)
	}
	if unix.Flock(int(f.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		err = input.Errorf("another run is writing to %s: wait for it, or choose another folder", path)
	} else if err = f.resume(planned); err == nil {
		err = cmp.Or(WriteFile(filepath.Join(path, experimentFile), asJSON(f.Results)), os.MkdirAll(filepath.Join(path, runsFolder), 0o755), f.writeTables())
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *Folder) resume(planned []Identity) error {
	names, err := f.lock.Readdirnames(0)
	names = slices.DeleteFunc(names, func(name string) bool { return name == experimentFile+draftSuffix })
	if err != nil || len(names) == 0 {
		return err
	}
	if !slices.Contains(names, experimentFile) {
		return input.Errorf("%s has other files in it: choose a new or empty folder", f.path)
	}
	earlier, err := Read(f.path)
	if err != nil {
		return err
	}
	digests := map[string]string{}
	for _, identity := range planned {
		digests[identity.ID] = identity.Digest
	}
	for _, run := range earlier.Runs {
		if digests[run.ID] != run.Digest {
			return input.Errorf("run %s in %s was made with other settings than the file has now: choose another folder, or remove that one", run.ID, f.path)
		}
	}
	f.Runs = earlier.Runs
	return nil
}

// Close lets go of the folder.
func (f *Folder) Close() error { return f.lock.Close() }

// Draft returns an empty folder for the files of a run.
func (f *Folder) Draft(id string) (string, error) {
	path := filepath.Join(f.path, runsFolder, id+draftSuffix)
	return path, cmp.Or(os.RemoveAll(path), os.Mkdir(path, 0o755))
}

// Keep makes a run's draft part of the results, safe against a crash, and brings the tables up to date.
func (f *Folder) Keep(run *Run) error {
	run.FormatVersion = Version
	path := filepath.Join(f.path, runsFolder, run.ID)
	if err := WriteFile(filepath.Join(path+draftSuffix, runFile), asJSON(run)); err != nil {
		return err
	}
	if err := os.Rename(path+draftSuffix, path); err != nil {
		return err
	}
	f.Runs = append(f.Runs, run)
	slices.SortFunc(f.Runs, func(a, b *Run) int { return cmp.Compare(a.ID, b.ID) })
	return f.writeTables()
}

func asJSON(value any) func(io.Writer) error {
	return func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
}

// WriteFile replaces a file whole or not at all.
func WriteFile(path string, write func(io.Writer) error) error {
	file, err := os.Create(path + draftSuffix)
	if err == nil {
		err = cmp.Or(write(file), file.Sync(), file.Close())
		if err == nil {
			return os.Rename(file.Name(), path)
		}
		_ = os.Remove(file.Name()) // the first error says more
	}
	return fmt.Errorf("write %s: %w", path, err)
}
