package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	hostdcontrol "volur/hostd/control"
	"volur/internal/localapi"
	"volur/internal/machine/reexec"
	"volur/switchd/control"
	"volur/testbed/fleet"
)

// A part is the daemons of one machine. A lab on this machine alone has one, without a name or a login.
type part struct {
	name    string
	login   *fleet.Login
	switchd *control.Client
	hostd   *hostdcontrol.Client // nil if it has none
	// lost is why it could not be reached a moment ago. Finding that out again would take seconds each time.
	lost atomic.Pointer[loss]
}

type loss struct {
	error
	at time.Time
}

func (r *record) partOn(name string, login *fleet.Login) *part {
	p := &part{name: name, login: login}
	p.switchd = control.NewClient(p.client(r.Name, "switchd"))
	if slices.Contains(r.daemonsOn(name), "hostd") {
		p.hostd = &hostdcontrol.Client{Client: p.client(r.Name, "hostd")}
	}
	return p
}

func (p *part) client(lab, daemon string) *localapi.Client {
	if p.login == nil {
		return localapi.NewClient(daemon, socketOf(lab, daemon))
	}
	return localapi.NewClientBy(daemon, func(ctx context.Context) (net.Conn, error) {
		// The transport closes the connection. Until the relay answers, ctx may end it too.
		lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
		defer context.AfterFunc(ctx, cancel)()
		talk, err := p.start(lasting, partRole, "relay", lab, daemon)
		if err != nil {
			return nil, err
		}
		var sign [1]byte
		_, err = io.ReadFull(talk, sign[:])
		if err == nil && sign[0] == '+' {
			return talk, nil
		}
		return nil, p.note(cmp.Or(talk.Close(), err, fmt.Errorf("%s on machine %s %w", daemon, p.name, localapi.ErrNotRunning)))
	})
}

func (p *part) start(ctx context.Context, role reexec.Role, args ...string) (*fleet.Talk, error) {
	const remembered = 20 * time.Second
	if lost := p.lost.Load(); lost != nil && time.Since(lost.at) < remembered {
		return nil, lost.error
	}
	return p.login.Start(ctx, role, args...)
}

func (p *part) note(err error) error {
	if fleet.IsUnreachable(err) {
		p.lost.Store(&loss{err, time.Now()})
	}
	return err
}

func isAway(err error) bool {
	return fleet.IsUnreachable(err) || errors.Is(err, localapi.ErrNotRunning)
}

// askAll returns the answers of the parts that are there, and warns of the others. It fails if one refuses, or all are away.
func askAll[T any](l *Lab, parts []*part, ask func(*part) (T, error)) (answers []T, answered []*part, err error) {
	all := make([]T, len(parts))
	errs := fleet.Each(parts, func(i int, p *part) (err error) {
		all[i], err = ask(p)
		return err
	})
	for i, err := range errs {
		if err == nil {
			answers = append(answers, all[i])
			answered = append(answered, parts[i])
		} else if !isAway(err) {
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

// askOne returns the answer of the first part that is there.
func askOne[T any](l *Lab, parts []*part, ask func(*part) (T, error)) (answer T, by *part, err error) {
	for i, p := range parts {
		answer, err = ask(p)
		if !isAway(err) || i == len(parts)-1 {
			return answer, p, err
		}
		l.warnOnce(err)
	}
	return answer, nil, fmt.Errorf("hostd %w", localapi.ErrNotRunning)
}

func (l *Lab) warnOnce(err error) {
	if err == nil || l.Warn == nil {
		return
	}
	if _, isKnown := l.warned.LoadOrStore(err.Error(), true); !isKnown {
		l.Warn(err.Error())
	}
}

// partOf returns the part on a machine.
func (l *Lab) partOf(machine string) (*part, error) {
	if i := slices.IndexFunc(l.parts, func(p *part) bool { return p.name == machine }); i >= 0 {
		return l.parts[i], nil
	}
	return nil, fmt.Errorf("that is on machine %s: run the command where the lab was raised", machine)
}

// IsSpread reports whether the lab lies on other machines.
func (l *Lab) IsSpread() bool { return l.parts[0].login != nil }

// Talks starts a role on each machine of a spread lab, with the lab's name for its argument.
func (l *Lab) Talks(ctx context.Context, role reexec.Role) (talks []*fleet.Talk, err error) {
	for _, p := range l.parts {
		talk, err := p.start(ctx, role, l.Name)
		if err != nil {
			return talks, err
		}
		talks = append(talks, talk)
	}
	return talks, nil
}
