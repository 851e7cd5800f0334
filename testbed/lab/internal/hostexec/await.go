package hostexec

import (
	"context"
	"fmt"
	"time"

	"volur/internal/localapi"
	"volur/internal/machine/cgroup"
	"volur/switchd/hostfault"
	"volur/testbed/lab/internal/hostfiles"
)

// Poll calls isDone until it returns true or an error, or ctx ends.
func Poll(ctx context.Context, isDone func() (bool, error)) error {
	for {
		if done, err := isDone(); done || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// GroupOf returns a host's cgroup, which need not exist.
func GroupOf(h hostfiles.Host) cgroup.Group {
	if h.Cgroup != "" {
		return cgroup.At(h.Cgroup)
	}
	return hostfault.Group(h.Namespace())
}

// AwaitResume waits while a host is paused. A process that joined the frozen group instead could not be interrupted.
func AwaitResume(ctx context.Context, group cgroup.Group) error {
	if err := Poll(ctx, func() (bool, error) { return !group.IsFrozen(), nil }); err != nil {
		return fmt.Errorf("the host is paused by a fault, and the wait for its end was given up: %w", err)
	}
	return nil
}

// CheckKeeper returns an error if a lab's keeper is not running.
func CheckKeeper(lab string) error {
	if _, listens := localapi.ListenerPID(hostfault.KeeperSocket(lab)); !listens {
		return fmt.Errorf("the keeper of the hosts' commands has died: take lab %s down, and bring it up again", lab)
	}
	return nil
}

// awaitContainer waits while a host's container is starting, and returns its first process.
func awaitContainer(ctx context.Context, h hostfiles.Host) (pid int, err error) {
	err = Poll(ctx, func() (bool, error) {
		status := h.Status()
		pid = status.PID
		switch {
		case pid != 0:
			return true, nil
		case status.State == hostfiles.Killed:
			return false, fmt.Errorf("a fault has killed %s, so it has no container: "+
				"clear the fault, or use `volur exec --outside`", h.Name)
		case status.NoContainer:
			return false, fmt.Errorf("%s has no container: `volur logs %[1]s` says why", h.Name)
		}
		return false, CheckKeeper(h.Lab)
	})
	return pid, err
}
