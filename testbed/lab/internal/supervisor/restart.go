package supervisor

import (
	"cmp"
	"context"
	"slices"
	"time"

	"volur/internal/localapi"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/store"
)

// RunningDaemons returns the PID of each of a lab's daemons on this machine that listens on its control socket.
func RunningDaemons(r *store.Record) map[string]int {
	pids := map[string]int{}
	for _, daemon := range r.LocalDaemons() {
		if pid, listens := localapi.ListenerPID(naming.Socket(r.Name, daemon)); listens {
			pids[daemon] = pid
		}
	}
	return pids
}

// Restart restarts the requested daemons of a lab on this machine, and any daemons that have died.
// It returns the names of all daemons that it tried to start.
func Restart(ctx context.Context, lab string, requested []string) ([]string, error) {
	lock, err := store.Lock(lab)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	r, err := store.LoadLocal(lab)
	if err != nil {
		return nil, err
	}

	daemons := r.LocalDaemons()
	pids := RunningDaemons(r)
	processes := make([]process.Process, len(daemons))
	toStart := []string{}
	var kept, toStop []process.Process
	for i, daemon := range daemons {
		pid, isRunning := pids[daemon]
		if isRunning && !slices.Contains(requested, daemon) {
			processes[i] = process.Identify(pid)
			kept = append(kept, processes[i])
			continue
		}
		toStart = append(toStart, daemon)
		// The recorded process may no longer listen, and yet still hold resources that its successor needs.
		toStop = append(toStop, process.Identify(pid), r.Daemons[i])
	}
	if _, err := process.Stop(toStop); err != nil {
		return nil, err
	}

	ctx, cancel := whileAllRun(ctx, kept)
	defer cancel()
	started, startErr := startDaemons(ctx, r, toStart)
	for i, daemon := range toStart {
		processes[slices.Index(daemons, daemon)] = started[i]
	}
	r.Daemons = processes

	// Even if a daemon did not start, the others must be supervised and recorded.
	supervisorErr := ensureSupervisor(r)
	return toStart, cmp.Or(startErr, supervisorErr, r.Save())
}

// whileAllRun returns a context that ends when one of some daemons dies. A daemon that is starting may be waiting for
// that one, which nobody can restart while the lab's lock is held.
func whileAllRun(parent context.Context, daemons []process.Process) (context.Context, context.CancelFunc) {
	const interval = 100 * time.Millisecond
	hasDied := func(p process.Process) bool { return !p.IsRunning() }

	ctx, cancel := context.WithCancel(parent)
	go func() {
		defer cancel()
		for ctx.Err() == nil && !slices.ContainsFunc(daemons, hasDied) {
			time.Sleep(interval)
		}
	}()
	return ctx, cancel
}
