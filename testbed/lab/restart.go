package lab

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/localapi"
)

// Restart ends the named daemons if they run, and starts them and any that have died. It returns those it started.
func (l *Lab) Restart(ctx context.Context, names ...string) ([]string, error) {
	var known []string
	for _, p := range l.parts {
		known = append(known, l.daemonsOn(p.name)...)
	}
	known = slices.Compact(slices.Sorted(slices.Values(known)))
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, input.Unknown("daemon", name, known)
		}
	}
	byMachine, err := restart(ctx, l, names)
	started := []string{}
	for _, p := range l.parts {
		for _, name := range byMachine[p.name] {
			started = append(started, strings.TrimSuffix(name+" on "+p.name, " on "))
		}
	}
	return started, err
}

var restart = NewErrand("restart", restartHere)

func restartHere(ctx context.Context, l *Lab, names []string) ([]string, error) {
	lock, err := lockFolder(l.Name)
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	r, err := loadRecord(fileOf(l.Name))
	if err != nil {
		return nil, err
	}
	var ending, living []process
	starting := []string{}
	for i, name := range r.daemonsOn(r.Part) {
		pid, listens := localapi.Listener(socketOf(l.Name, name))
		if listens && !slices.Contains(names, name) {
			living = append(living, identify(pid))
			continue
		}
		// The recorded one may be dying still, and hold what its successor needs.
		starting = append(starting, name)
		ending = append(ending, identify(pid), r.Daemons[i])
		living = append(living, process{})
	}
	if _, err := end(ending); err != nil {
		return nil, err
	}
	started, err := r.startAll(ctx, starting)
	for i, name := range starting {
		living[slices.Index(r.daemonsOn(r.Part), name)] = started[i]
	}
	r.Daemons = living
	return starting, cmp.Or(err, r.startSupervisor(), r.save())
}
