package lab

import (
	"cmp"
	"context"
	"os/exec"
	"slices"

	"volur/internal/input"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/remote"
)

// ExecOptions say how to run a command on a host.
type ExecOptions = hostexec.Options

// Command returns a command that runs on a host or a Linux router. On a host with an image, it runs in the container.
//
// If the host is on another machine, the command's Env does not reach it, and the program there gets SIGTERM however
// the command is ended.
func (l *Lab) Command(ctx context.Context, node, program string, args ...string) *exec.Cmd {
	return l.command(ctx, node, append([]string{program}, args...))
}

// CommandWith is Command with options, which reach other machines too.
func (l *Lab) CommandWith(ctx context.Context, node string, options ExecOptions, argv []string) *exec.Cmd {
	return l.command(ctx, node, options.Before(argv))
}

func (l *Lab) command(ctx context.Context, node string, argv []string) *exec.Cmd {
	machine, err := l.remoteMachineOf(node)
	if machine != nil {
		return machine.Command(ctx, node, argv)
	}
	cmd := hostexec.Command(ctx, l.Name, node, argv)
	cmd.Err = cmp.Or(err, cmd.Err) // Starting the command returns this error.
	return cmd
}

// Exec replaces this process with a command that runs on a host or a Linux router, so that the command's signals and
// exit status need no forwarding. It returns only if it fails.
func (l *Lab) Exec(ctx context.Context, node string, options ExecOptions, argv []string) error {
	argv = options.Before(argv)
	machine, err := l.remoteMachineOf(node)
	if err != nil {
		return err
	}
	if machine != nil {
		return machine.Exec(ctx, node, argv)
	}
	return hostexec.Exec(ctx, l.Name, node, argv)
}

// Do runs f in a host's network namespace. Sockets that f opens stay there, but goroutines that it starts do not.
func (l *Lab) Do(host string, f func() error) error {
	h, err := l.Host(host)
	if err != nil {
		return err
	}
	if !l.IsHere(h) {
		return input.Errorf(
			"%s is on another machine, where no function of this program can run: run a command on it", host)
	}
	return netns.Do(h.Namespace, f)
}

// remoteMachineOf returns the machine that runs a host or a Linux router, or nil if that is this machine.
func (l *Lab) remoteMachineOf(node string) (*remote.Machine, error) {
	if slices.ContainsFunc(l.Routers(), func(router Switch) bool { return router.Name == node }) {
		return nil, nil // A distributed lab has no Linux routers.
	}
	host, err := l.Host(node)
	if err != nil {
		return nil, err
	}
	if host.External {
		return nil, input.Errorf("%s is external, so the lab does not run it: log in to it yourself", node)
	}
	p, err := l.partOn(host.Machine)
	if err != nil {
		return nil, err
	}
	return p.remote, nil
}
