package remote

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
)

// retryUnreachableAfter is how long a machine that was unreachable is not tried again. Each try can take seconds.
const retryUnreachableAfter = 20 * time.Second

// Machine is the operator's access to one machine of a distributed lab that is up. It holds nothing open.
type Machine struct {
	lab   string
	login *fleet.Login
	// lastOutage is nil until the machine is first found unreachable.
	lastOutage atomic.Pointer[outage]
}

// An outage is a failure to reach a machine.
type outage struct {
	err error
	at  time.Time
}

// NewMachine returns access to the part of a lab that a login leads to.
func NewMachine(lab string, login *fleet.Login) *Machine {
	return &Machine{lab: lab, login: login}
}

// StartSession starts a role on the machine, with the lab's name as its argument.
func (m *Machine) StartSession(ctx context.Context, role reexec.Role) (*fleet.Session, error) {
	return m.start(ctx, role, m.lab)
}

// Call starts a role as StartSession does, sends it one request, and waits for its reply and its exit.
func (m *Machine) Call(ctx context.Context, role reexec.Role, request, reply any) error {
	session, err := m.StartSession(ctx, role)
	if err == nil {
		askErr := session.Ask(request, reply)
		err = cmp.Or(askErr, session.Close())
	}
	m.noteOutage(err)
	return err
}

// start starts a role on the machine. It fails at once if the machine was unreachable a moment ago.
func (m *Machine) start(ctx context.Context, role reexec.Role, args ...string) (*fleet.Session, error) {
	if last := m.lastOutage.Load(); last != nil && time.Since(last.at) < retryUnreachableAfter {
		return nil, last.err
	}
	if err := m.login.Recheck(); err != nil {
		m.noteOutage(err)
		return nil, err
	}
	return m.login.Start(ctx, role, args...)
}

// noteOutage remembers an error if it says that the machine is unreachable.
func (m *Machine) noteOutage(err error) {
	// Noting the remembered error again would put off the next attempt for as long as calls keep coming.
	if last := m.lastOutage.Load(); last != nil && errors.Is(err, last.err) {
		return
	}
	if fleet.IsUnreachable(err) {
		m.lastOutage.Store(&outage{err: err, at: time.Now()})
		m.login.NoteOutage()
	}
}
