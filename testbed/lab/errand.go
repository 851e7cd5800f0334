package lab

import (
	"cmp"
	"context"

	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
)

// An Errand is a function that runs on each machine of a lab, and is given the part there. Its results are by machine.
type Errand[In, Out any] func(ctx context.Context, l *Lab, in In) (map[string]Out, error)

// NewErrand is for initialising a package variable, as reexec.Register is.
func NewErrand[In, Out any](name string, do func(context.Context, *Lab, In) (Out, error)) Errand[In, Out] {
	role := reexec.Register(name, func(ctx context.Context, args []string) error {
		var in In
		talk := fleet.Answering()
		l, err := OpenPart(args[0])
		err = cmp.Or(err, talk.Receive(&in))
		if err != nil {
			return err
		}
		out, err := do(ctx, l, in)
		if err != nil {
			return err
		}
		return talk.Send(out)
	})
	return func(ctx context.Context, l *Lab, in In) (map[string]Out, error) {
		answers, parts, err := askAll(l, l.parts, func(p *part) (out Out, err error) {
			if p.login == nil {
				return do(ctx, l, in)
			}
			talk, err := p.start(ctx, role, l.Name)
			if err == nil {
				err = talk.Ask(in, &out)
				err = cmp.Or(err, talk.Close())
			}
			return out, p.note(err)
		})
		byMachine := map[string]Out{}
		for i, p := range parts {
			byMachine[p.name] = answers[i]
		}
		return byMachine, err
	}
}
