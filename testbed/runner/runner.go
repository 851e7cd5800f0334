// Package runner makes the runs of an experiment, each in a lab of its own.
package runner

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"volur/hostd/congestion"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/testbed/experiment"
	"volur/testbed/lab"
	"volur/testbed/results"
)

// Options are the settings of a sweep. The zero value is fine.
type Options struct {
	// Jobs is how many labs run at once. The default is 1.
	Jobs int
	// Progress is called at the start with no run, and then as each finishes.
	Progress func(finished, planned int, run *results.Run)
	// Warn, if set, is told what raising and driving a lab on other machines finds.
	Warn func(string)
}

type sweep struct {
	Options
	machine results.Machine
	// labPrefix comes from the folder, so that a sweep that resumes finds the labs of one that was killed.
	labPrefix string

	mutex  sync.Mutex
	folder *results.Folder
}

// Run makes the runs that a folder lacks. If ctx ends, those that have finished are kept.
func Run(ctx context.Context, e *experiment.Experiment, path string, options Options) (*results.Results, error) {
	isSpread := func(t experiment.Trial) bool { return t.Lab.Machines != "" }
	if err := machine.RequireRoot(); err != nil && slices.ContainsFunc(e.Trials, func(t experiment.Trial) bool { return !isSpread(t) }) {
		return nil, err
	} else if options.Jobs > 1 && slices.ContainsFunc(e.Trials, isSpread) {
		return nil, input.Errorf("a machine's NIC carries one lab at a time: leave out --jobs")
	}
	var planned []results.Identity
	held := map[string]bool{"": true}
	for _, trial := range e.Trials {
		planned = append(planned, trial.Identity)
		// A lab that goes down would otherwise take the congestion control from the others.
		if name := strings.ToLower(trial.Lab.Congestion); !held[name] && !isSpread(trial) {
			provided, err := congestion.Provide(name)
			held[name] = true
			if err != nil {
				return nil, err
			}
			defer provided.Close()
		}
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	folder, err := results.Open(path, e.Experiment, planned)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	s := newSweep(folder, path, options)
	err = s.removeLeftLabs()
	if err == nil {
		err = s.runAll(ctx, e.Trials)
	}
	if ctx.Err() != nil && len(folder.Runs) < e.Planned {
		err = fmt.Errorf("interrupted with %d of %d runs finished: the same command goes on from there", len(folder.Runs), e.Planned)
	}
	return &folder.Results, err
}

func newSweep(folder *results.Folder, path string, options Options) *sweep {
	s := &sweep{Options: options, folder: folder}
	s.Jobs = max(1, s.Jobs)
	if s.Progress == nil {
		s.Progress = func(int, int, *results.Run) {}
	}
	s.labPrefix = fmt.Sprintf("run-%.4x-", sha256.Sum256([]byte(path)))
	s.machine = results.Machine{Volur: machine.VolurVersion(), Kernel: machine.Kernel(), CPU: machine.Fact("/proc/cpuinfo", "model name"), CPUs: runtime.NumCPU(), Jobs: s.Jobs}
	return s
}

func (s *sweep) removeLeftLabs() error {
	names, err := lab.Names()
	if input.IsBad(err) { // without root there are only labs on other machines, and none of those
		return nil
	}
	for _, name := range names {
		if strings.HasPrefix(name, s.labPrefix) {
			err = errors.Join(err, lab.Down(name))
		}
	}
	return err
}

func (s *sweep) runAll(ctx context.Context, trials []experiment.Trial) error {
	finished := map[string]bool{}
	for _, run := range s.folder.Runs {
		finished[run.ID] = true
	}
	s.Progress(len(finished), len(trials), nil)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(s.Jobs)
	for _, trial := range slices.DeleteFunc(slices.Clone(trials), func(t experiment.Trial) bool { return finished[t.ID] }) {
		group.Go(func() error {
			if err := s.runOne(ctx, trial); err != nil {
				return fmt.Errorf("run %s: %w", trial.ID, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (s *sweep) runOne(ctx context.Context, planned experiment.Trial) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	draft, err := s.folder.Draft(planned.ID)
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	planned.Lab.Name = s.labPrefix + planned.ID
	t := &trial{Trial: planned, folder: draft, warn: s.Warn, run: &results.Run{Identity: planned.Identity, Machine: s.machine}}
	if err := t.perform(ctx); err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	err = s.folder.Keep(t.run)
	if err == nil {
		s.Progress(len(s.folder.Runs), s.folder.Planned, t.run)
	}
	return err
}
