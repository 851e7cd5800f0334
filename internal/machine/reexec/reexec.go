// Package reexec starts the running program again in another role, such as that of a daemon. A Go test that imports
// the testbed therefore needs no volur binary.
package reexec

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"volur/internal/input"
)

// roleVariable is the environment variable that names the role of a process.
const roleVariable = "VOLUR_ROLE"

// The exit statuses of a role that fails.
const (
	exitFailure  = 1
	exitBadInput = 2
	exitNotFound = 127 // A shell exits with this when it cannot find a command.
)

// A Role is a job for which the program can be started, instead of running its main function.
type Role string

// Register defines a role. Call it to initialise a package variable. If this process was started in that role, Register
// does not return: it calls main with the arguments that follow the role's name, and exits.
func Register(name string, main func(ctx context.Context, args []string) error) Role {
	if os.Getenv(roleVariable) != name {
		return Role(name)
	}
	_ = os.Unsetenv(roleVariable) // This cannot fail for a valid name.
	if err := main(UntilInterrupted(), os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "volur:", err)
		os.Exit(exitStatus(err))
	}
	os.Exit(0)
	return ""
}

func exitStatus(err error) int {
	switch {
	case input.IsBad(err):
		return exitBadInput
	case errors.As(err, new(*exec.Error)):
		return exitNotFound
	}
	return exitFailure
}

// UntilInterrupted returns a context that ends on SIGTERM, SIGINT or SIGHUP.
// If the process was started with one of the last two ignored, as by nohup, that signal stays ignored.
func UntilInterrupted() context.Context {
	signals := []os.Signal{syscall.SIGTERM}
	for _, s := range []os.Signal{os.Interrupt, syscall.SIGHUP} {
		if !signal.Ignored(s) {
			signals = append(signals, s)
		}
	}
	ctx, _ := signal.NotifyContext(context.Background(), signals...)
	return ctx
}

// Variable returns the NAME=VALUE that a process needs in its environment to run in the role.
func (r Role) Variable() string { return roleVariable + "=" + string(r) }

// Command returns a command that runs in the role, and that ps shows as "volur ROLE ARGS".
func (r Role) Command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, executable())
	cmd.Args = append([]string{"volur", string(r)}, args...)
	cmd.Env = append(os.Environ(), r.Variable())
	return cmd
}

// executable returns a path that starts the running program. It prefers the program's own path, because top then shows
// the program's name. /proc/self/exe works even after the file at that path has been replaced.
func executable() string {
	const self = "/proc/self/exe"
	path, err := os.Executable()
	if err != nil {
		return self
	}
	atPath, pathErr := os.Stat(path)
	running, selfErr := os.Stat(self)
	if pathErr != nil || selfErr != nil || !os.SameFile(atPath, running) {
		return self
	}
	return path
}
