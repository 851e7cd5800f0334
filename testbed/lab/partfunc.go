package lab

import (
	"cmp"
	"context"

	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
)

// PartFunc runs a function on every machine of a lab, and returns the results by the machines' names.
// In a lab that is not distributed, the one machine's name is "". A machine that cannot be reached has no result.
type PartFunc[In, Out any] func(ctx context.Context, l *Lab, in In) (map[string]Out, error)

// RegisterPartFunc makes a PartFunc from do, which is given the part of the lab on the machine where it runs.
// In and Out travel to and from other machines as JSON.
//
// It registers a re-exec role with the given name, so it must be called to initialise a package variable.
func RegisterPartFunc[In, Out any](name string, do func(context.Context, *Lab, In) (Out, error)) PartFunc[In, Out] {
	role := reexec.Register(name, func(ctx context.Context, args []string) error {
		return serveCall(ctx, args[0], do)
	})

	return func(ctx context.Context, l *Lab, in In) (map[string]Out, error) {
		results, answered, err := askAll(l, l.parts, func(p *part) (out Out, err error) {
			if p.remote == nil {
				return do(ctx, l, in)
			}
			err = p.remote.Call(ctx, role, in, &out)
			return out, err
		})
		byMachine := map[string]Out{}
		for i, p := range answered {
			byMachine[p.machine] = results[i]
		}
		return byMachine, err
	}
}

// serveCall is another machine's side of a PartFunc.
func serveCall[In, Out any](ctx context.Context, lab string, do func(context.Context, *Lab, In) (Out, error)) error {
	session := fleet.AcceptSession()
	l, openErr := OpenPart(lab)
	var in In
	receiveErr := session.Receive(&in)
	if err := cmp.Or(openErr, receiveErr); err != nil {
		return err
	}

	out, err := do(ctx, l, in)
	if err != nil {
		return err
	}
	return session.Send(out)
}

// StartSessions starts a role on every machine of a distributed lab, with the lab's name as its argument, and returns
// the sessions. It is for exchanges that are too long for a PartFunc. The caller closes the sessions, even after an
// error.
func (l *Lab) StartSessions(ctx context.Context, role reexec.Role) (sessions []*fleet.Session, err error) {
	for _, p := range l.parts {
		session, err := p.remote.StartSession(ctx, role)
		if err != nil {
			return sessions, err
		}
		sessions = append(sessions, session)
	}
	return sessions, nil
}
