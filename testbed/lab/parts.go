package lab

import (
	"errors"
	"fmt"
	"slices"

	hostdcontrol "volur/hostd/control"
	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/remote"
	"volur/testbed/lab/internal/store"
)

// A part holds the clients for a lab's daemons on one machine. A lab that is not distributed has a single part.
type part struct {
	lab string
	// machine is the machine's name, or "" in a lab that is not distributed.
	machine string
	// remote is nil if the part runs on this machine.
	remote *remote.Machine

	switchd *control.Client
	// hostd is nil if none of the machine's hosts has a hostd.
	hostd *hostdcontrol.Client
}

func newPart(r *store.Record, machine string, remoteMachine *remote.Machine) *part {
	p := &part{lab: r.Name, machine: machine, remote: remoteMachine}
	p.switchd = control.NewClient(p.client(naming.Switchd))
	if slices.Contains(r.DaemonsOn(machine), naming.Hostd) {
		p.hostd = &hostdcontrol.Client{Client: p.client(naming.Hostd)}
	}
	return p
}

// client returns a client for the control socket of one of the part's daemons.
func (p *part) client(daemon string) *localapi.Client {
	if p.remote != nil {
		return p.remote.DaemonClient(daemon)
	}
	return localapi.NewClient(daemon, naming.Socket(p.lab, daemon))
}

// partOn returns the part on a machine. A handle from OpenPart has only the part on this machine.
func (l *Lab) partOn(machine string) (*part, error) {
	for _, p := range l.parts {
		if p.machine == machine {
			return p, nil
		}
	}
	return nil, fmt.Errorf("that is on machine %s: run the command where the lab was brought up", machine)
}

// isUnavailable reports whether an error says that a machine cannot be reached, or that a daemon is not running.
func isUnavailable(err error) bool {
	return fleet.IsUnreachable(err) || errors.Is(err, localapi.ErrNotRunning)
}

// askAll asks parts in parallel. It returns the answers and, in the same order, the parts that gave them.
// It warns of parts that are unavailable. It fails if all parts are unavailable, or if any gives another error.
func askAll[T any](l *Lab, parts []*part, ask func(*part) (T, error)) (answers []T, answered []*part, err error) {
	results := make([]T, len(parts))
	errs := fleet.InParallel(parts, func(i int, p *part) (err error) {
		results[i], err = ask(p)
		return err
	})

	for i, err := range errs {
		switch {
		case err == nil:
			answers = append(answers, results[i])
			answered = append(answered, parts[i])
		case !isUnavailable(err):
			return nil, nil, err
		}
	}
	if len(answers) == 0 {
		return nil, nil, errors.Join(errs...)
	}

	for _, err := range errs {
		l.warnOnce(err)
	}
	return answers, answered, nil
}

// askFirst asks parts one after another, and returns the result of the first that is available, or else of the last.
// It warns of the parts that it skips. parts must not be empty.
func askFirst[T any](l *Lab, parts []*part, ask func(*part) (T, error)) (T, error) {
	last := len(parts) - 1
	for _, p := range parts[:last] {
		answer, err := ask(p)
		if !isUnavailable(err) {
			return answer, err
		}
		l.warnOnce(err)
	}
	return ask(parts[last])
}

// warnOnce passes an error to Warn, unless it is nil or has been passed before.
func (l *Lab) warnOnce(err error) {
	if err == nil || l.Warn == nil {
		return
	}
	if _, isRepeat := l.warned.LoadOrStore(err.Error(), true); !isRepeat {
		l.Warn(err.Error())
	}
}
