package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"strings"

	"volur/internal/input"
)

// The exit statuses that say more than that a command has failed.
const (
	statusBadInput  = 2
	statusSSHFailed = 255
)

const commandNotRun = "its login did not run the command: " +
	"have the shell's start-up files start another shell, or exit, only in an interactive login"

// An unreachableError says that ssh itself failed, as opposed to the command that it was to run.
type unreachableError struct {
	machine string
	reason  string
}

func (e *unreachableError) Error() string {
	return fmt.Sprintf("machine %s is unreachable: %s", e.machine, e.reason)
}

// IsUnreachable reports whether an error was caused by ssh failing to reach a machine.
func IsUnreachable(err error) bool {
	return errors.As(err, new(*unreachableError))
}

// explain turns the error and the standard error of an ssh command into an error that names the machine.
func (l *Login) explain(err error, stderr string) error {
	if err == nil {
		return nil
	}

	exit, hasExited := errors.AsType[*exec.ExitError](err)
	stderr, hasRun := afterMark(stderr)
	message := errorMessage(stderr)
	switch {
	case hasExited && exit.ExitCode() == statusSSHFailed:
		return &unreachableError{machine: l.Name, reason: l.whyUnreachable(stderr, message)}
	case hasExited && !hasRun && strings.Contains(message, "sudo"):
		return fmt.Errorf("machine %s: %s: log in as root, or allow sudo without a password", l.Name, message)
	case hasExited && !hasRun:
		return fmt.Errorf("machine %s: %s (%s)", l.Name, commandNotRun, cmp.Or(message, err.Error()))
	case !hasExited || message == "":
		return fmt.Errorf("machine %s: %w", l.Name, err)
	case exit.ExitCode() == statusBadInput:
		return input.Errorf("machine %s: %s", l.Name, message)
	}
	return fmt.Errorf("machine %s: %s", l.Name, message)
}

// errorMessage picks Volur's own message out of a command's standard error, or else the last line.
func errorMessage(stderr string) string {
	if _, message, found := strings.Cut(stderr, "volur: "); found {
		return strings.TrimSpace(message)
	}
	lines := strings.Split(strings.TrimSpace(stderr), "\n")
	return strings.TrimSpace(lines[len(lines)-1])
}

// whyUnreachable adds advice to the most common failures of ssh.
func (l *Login) whyUnreachable(stderr, message string) string {
	switch {
	case strings.Contains(stderr, "IDENTIFICATION HAS CHANGED"):
		return fmt.Sprintf("its host key has changed. If you know why, as after a new experiment, "+
			"remove the old one with `ssh-keygen -R`; `ssh %s` says how", l.Host)
	case strings.Contains(stderr, "Host key verification failed"):
		return fmt.Sprintf("its host key is not known: connect once with `ssh %s`, "+
			"or set StrictHostKeyChecking to accept-new for it", l.Host)
	case strings.Contains(stderr, "Permission denied"):
		return strings.TrimSuffix(message, ".") +
			": add your key to the agent, and run volur without sudo so that it can reach the agent"
	case message == "":
		return "the connection was lost"
	}
	return message
}
