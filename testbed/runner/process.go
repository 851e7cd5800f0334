package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"volur/testbed/experiment"
	"volur/testbed/lab"
)

// killDelay is how long a command has, after SIGTERM, to finish its output and exit.
const killDelay = time.Second

// runProcess runs a program on a host until it exits or ctx ends. All its output goes to log. Its standard output also
// goes to output, unless that is nil.
func (r *activeRun) runProcess(
	ctx context.Context, host string, command experiment.Command, log *os.File, output io.Writer,
) error {
	options := lab.ExecOptions{Env: r.environment(), Outside: command.Outside}
	cmd := r.lab.CommandWith(ctx, host, options, command.Args)
	// A file, unlike a pipe, lets a server that the command leaves in the background go on writing.
	cmd.Stdout = log
	cmd.Stderr = log
	if output != nil {
		cmd.Stdout = io.MultiWriter(output, log)
	}

	// The command gets a process group of its own, so that SIGTERM also reaches its children.
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = killDelay

	err := cmd.Run()
	if errors.Is(err, exec.ErrWaitDelay) {
		return nil // It succeeded, and a child of it still holds the pipe.
	}
	return err
}

// environment returns the variables that the run's commands get.
func (r *activeRun) environment() []string {
	environment := []string{
		fmt.Sprint("VOLUR_SEED=", r.Seed),
		fmt.Sprint("VOLUR_SCALE=", r.lab.Scale),
		fmt.Sprint("VOLUR_DURATION=", int(math.Ceil(r.Duration.Seconds()))),
	}
	if r.lab.IsDistributed() { // other machines cannot see the folders
		return environment
	}
	environment = append(environment, "VOLUR_RUN_FOLDER="+r.folder)
	if folder, err := filepath.Abs(r.Folder); err == nil {
		environment = append(environment, "VOLUR_EXPERIMENT_FOLDER="+folder)
	}
	return environment
}

// describeExit says how a process failed, in words that follow its name.
func describeExit(err error) string {
	exit, hasExited := errors.AsType[*exec.ExitError](err)
	if !hasExited {
		return fmt.Sprintf("could not run (%v)", err)
	}
	if status, isKnown := exit.Sys().(syscall.WaitStatus); isKnown && status.Signaled() {
		return fmt.Sprintf("was ended by a signal (%v)", status.Signal())
	}
	return fmt.Sprint("exited with status ", exit.ExitCode())
}
