package lab

import (
	"context"
	"slices"

	"volur/internal/input"
	"volur/testbed/lab/internal/supervisor"
)

var restartDaemons = RegisterPartFunc("restart", func(ctx context.Context, l *Lab, daemons []string) ([]string, error) {
	return supervisor.Restart(ctx, l.Name, daemons)
})

// Restart restarts the named daemons, and any daemons that have died. It returns the daemons that it started,
// such as "hostd", or "hostd on m2" in a distributed lab.
func (l *Lab) Restart(ctx context.Context, daemons ...string) ([]string, error) {
	known := l.daemonNames()
	for _, daemon := range daemons {
		if !slices.Contains(known, daemon) {
			return nil, input.Unknown("daemon", daemon, known)
		}
	}

	startedByMachine, err := restartDaemons(ctx, l, daemons)
	started := []string{}
	for _, p := range l.parts {
		for _, daemon := range startedByMachine[p.machine] {
			if p.machine != "" {
				daemon += " on " + p.machine
			}
			started = append(started, daemon)
		}
	}
	return started, err
}

// daemonNames lists, in sorted order, the daemons that any part should run.
func (l *Lab) daemonNames() (names []string) {
	for _, p := range l.parts {
		names = append(names, l.DaemonsOn(p.machine)...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
