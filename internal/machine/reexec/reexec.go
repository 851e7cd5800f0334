// Package reexec starts the running program again in another role. Thanks to it, a Go test that
// imports the testbed needs no volur binary for its daemons.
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

const roleVariable = "VOLUR_ROLE"

// Role is a part that the program can be started to play.
type Role string

// Register is for initialising a package variable. If this process was started in the role, it
// runs main with the arguments after the role's name, and exits.
func Register(name string, main func(ctx context.Context, args []string) error) Role {
	if os.Getenv(roleVariable) != name {
		return Role(name)
	}
	_ = os.Unsetenv(roleVariable) // cannot fail for this name
	if err := main(UntilInterrupted(), os.Args[2:]); err != nil {
		fmt.Fprintln(os.Stderr, "volur:", err)
		if input.IsBad(err) {
			os.Exit(2)
		} else if errors.As(err, new(*exec.Error)) {
			os.Exit(127) // as a shell has it
		}
		os.Exit(1)
	}
	os.Exit(0)
	return ""
}

// UntilInterrupted returns a context that ends when the process is asked to. It leaves alone the
// signals that the process was told to ignore, as by nohup.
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

// Variable is what a process needs in its environment to play the role.
func (r Role) Variable() string { return roleVariable + "=" + string(r) }

// Command returns a command that plays the role, and that ps shows as "volur ROLE ARGS".
func (r Role) Command(ctx context.Context, args ...string) *exec.Cmd {
	// By its own path it keeps its name in top; /proc/self/exe still works after that is replaced.
	path, err := os.Executable()
	if running, statErr := os.Stat("/proc/self/exe"); err != nil || statErr != nil || !isFile(path, running) {
		path = "/proc/self/exe"
	}
	cmd := exec.CommandContext(ctx, path)
	cmd.Args = append([]string{"volur", string(r)}, args...)
	cmd.Env = append(os.Environ(), r.Variable())
	return cmd
}

func isFile(path string, want os.FileInfo) bool {
	info, err := os.Stat(path)
	return err == nil && os.SameFile(info, want)
}
