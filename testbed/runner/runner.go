// Package runner makes the runs of an experiment, each in a lab of its own.
//
// This package is not part of Volur's public API, and may change in any release.
package runner

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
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

// Options say how to run an experiment. The zero value is fine.
type Options struct {
	// Jobs is how many labs run at once. The default is 1.
	Jobs int
	// Lab, if set, is the name of each run's lab. With several jobs, each run's ID is appended to it.
	Lab string
	// Progress, if set, is called once at the start with a nil run, and then with each run as it finishes.
	Progress func(finished, total int, run *results.Run)
	// OnTrial, if set, is called after each trial of an automatic scale.
	OnTrial func(Trial)
	// Warn, if set, receives the warnings from bringing up and driving a lab.
	Warn func(string)
	// ImageProgress, if set, is told how many bytes of an image have been fetched. Jobs may call it at once.
	ImageProgress func(reference string, done, total int64)
}

// Run makes the runs of an experiment that the results folder at path does not have yet. If ctx ends, the
// runs that have finished are kept.
func Run(ctx context.Context, e *experiment.Experiment, path string, options Options) (*results.Results, error) {
	if err := checkCanRun(e.Runs, options); err != nil {
		return nil, err
	}
	release, err := holdCongestionControls(e.Runs)
	if err != nil {
		return nil, err
	}
	defer release()

	path, err = filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	var identities []results.Identity
	for _, spec := range e.Runs {
		identities = append(identities, spec.Identity)
	}
	folder, err := results.Open(path, e.Experiment, identities)
	if err != nil {
		return nil, err
	}
	defer folder.Close()

	r := newRunner(folder, path, options)
	err = r.removeLeftoverLabs()
	if err == nil {
		err = r.runAll(ctx, e.Runs)
	}
	if ctx.Err() != nil && len(folder.Runs) < e.Planned {
		err = fmt.Errorf("interrupted with %d of %d runs finished: the same command goes on from there",
			len(folder.Runs), e.Planned)
	}
	return &folder.Results, err
}

func isDistributed(spec experiment.RunSpec) bool { return spec.Lab.Machines != "" }

func isLocal(spec experiment.RunSpec) bool { return !isDistributed(spec) }

func checkCanRun(specs []experiment.RunSpec, options Options) error {
	if slices.ContainsFunc(specs, isLocal) {
		if err := machine.RequireRoot(); err != nil {
			return err
		}
	}
	if options.Jobs > 1 && slices.ContainsFunc(specs, isDistributed) {
		return input.Errorf("a machine's NIC carries only one distributed lab at a time: leave out --jobs")
	}
	if options.Lab != "" {
		last := specs[len(specs)-1] // It has the longest ID.
		_, err := lab.NewPlan(last.Topology, lab.Options{Name: options.chosenLabName(last.ID)})
		return err
	}
	return nil
}

// chosenLabName returns the name that Lab gives to the lab of a run.
func (o Options) chosenLabName(id string) string {
	if o.Jobs > 1 {
		return o.Lab + "-" + id
	}
	return o.Lab
}

// holdCongestionControls keeps every congestion control that the local runs use available until release is
// called. Otherwise, a lab that is taken down would remove its congestion control from the labs still running.
func holdCongestionControls(specs []experiment.RunSpec) (release func(), _ error) {
	held := map[string]io.Closer{}
	release = func() {
		for _, control := range held {
			control.Close()
		}
	}
	for _, spec := range specs {
		name := strings.ToLower(spec.Lab.Congestion)
		if _, isHeld := held[name]; isHeld || name == "" || isDistributed(spec) {
			continue
		}
		control, err := congestion.Provide(name)
		if err != nil {
			release()
			return nil, err
		}
		held[name] = control
	}
	return release, nil
}

// A runner makes runs, and adds them to one results folder.
type runner struct {
	Options
	machine results.Machine
	// labPrefix starts the name of each run's lab. It is derived from the folder's path, so that a resumed
	// experiment can find the labs that a killed one left behind.
	labPrefix string

	mutex  sync.Mutex // held while a run is added to folder
	folder *results.Folder
}

func newRunner(folder *results.Folder, path string, options Options) *runner {
	options.Jobs = max(1, options.Jobs)
	if options.Progress == nil {
		options.Progress = func(int, int, *results.Run) {}
	}
	return &runner{
		Options: options,
		machine: results.Machine{
			Volur:  machine.VolurVersion(),
			Kernel: machine.Kernel(),
			CPU:    machine.ProcValue("/proc/cpuinfo", "model name"),
			CPUs:   runtime.NumCPU(),
			Jobs:   options.Jobs,
		},
		labPrefix: fmt.Sprintf("run-%.4x-", sha256.Sum256([]byte(path))),
		folder:    folder,
	}
}

// labName returns the name of the lab of a run or a trial.
func (r *runner) labName(id string) string {
	if r.Lab != "" {
		return r.chosenLabName(id)
	}
	return r.labPrefix + id
}

// removeLeftoverLabs removes only labs with names of Volur's choice. One whose name the user chose may be another's.
func (r *runner) removeLeftoverLabs() error {
	names, err := lab.Names()
	if input.IsBad(err) {
		return nil // this user is not root, and so has no local labs, and has no distributed labs either
	}
	for _, name := range names {
		if strings.HasPrefix(name, r.labPrefix) {
			err = errors.Join(err, lab.Down(name))
		}
	}
	return err
}

// runAll makes the runs that have not finished, up to Jobs at a time. It stops at the first failure.
func (r *runner) runAll(ctx context.Context, specs []experiment.RunSpec) error {
	finished := map[string]bool{}
	for _, run := range r.folder.Runs {
		finished[run.ID] = true
	}
	specs, err := r.fillInScale(ctx, specs)
	if err != nil {
		return err
	}
	r.Progress(len(finished), len(specs), nil)

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(r.Jobs)
	for _, spec := range specs {
		if finished[spec.ID] {
			continue
		}
		group.Go(func() error {
			if err := r.runOne(ctx, spec); err != nil {
				return fmt.Errorf("run %s: %w", spec.ID, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (r *runner) runOne(ctx context.Context, spec experiment.RunSpec) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	draft, err := r.folder.CreateDraft(spec.ID)
	if err != nil {
		return err
	}

	spec.Lab.Name = r.labName(spec.ID)
	run := newActiveRun(spec, r.machine, draft, r.Options)
	if err := run.execute(ctx); err != nil {
		removeUnlessLogsAreNeeded(ctx, draft, err)
		return err
	}

	r.mutex.Lock()
	defer r.mutex.Unlock()
	if err := r.folder.Commit(run.record); err != nil {
		return err
	}
	r.Progress(len(r.folder.Runs), r.folder.Planned, run.record)
	return nil
}

// removeUnlessLogsAreNeeded removes the folder of a run that did not finish, unless err points at a log in it.
func removeUnlessLogsAreNeeded(ctx context.Context, folder string, err error) {
	if ctx.Err() != nil || !errors.As(err, new(FailedCommandError)) {
		_ = os.RemoveAll(folder) // Whatever is left is removed when the run is made again.
	}
}
