package remote

import (
	"context"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"volur/testbed/fleet"
	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/process"
)

// Command returns an ssh command that runs a command on one of the machine's hosts, without a terminal.
// However the ssh command ends, the command on the host gets SIGTERM.
func (m *Machine) Command(ctx context.Context, host string, argv []string) *exec.Cmd {
	args := append([]string{verbExec, m.lab, host}, argv...)
	return m.login.Command(ctx, false, partRole, args...)
}

// Exec replaces this process with an ssh command that runs a command on one of the machine's hosts.
// The command gets a terminal if this process has one. Exec returns only if it fails.
func (m *Machine) Exec(ctx context.Context, host string, argv []string) error {
	// Once ssh has replaced this process, nothing can explain its errors.
	if err := m.login.CheckReachable(ctx); err != nil {
		return err
	}
	if term.IsTerminal(unix.Stdin) && term.IsTerminal(unix.Stdout) {
		args := append([]string{m.lab, host}, argv...)
		return fleet.ExecAsOperator(m.login.Command(ctx, true, hostexec.Role, args...))
	}
	return fleet.ExecAsOperator(m.Command(ctx, host, argv))
}

// execUntilHangUp is a machine's side of Command. It runs a command on a host, and exits with the command's status.
// Without a terminal, sshd would leave the command running after the operator has gone, so this ends it then.
func execUntilHangUp(lab, host string, argv []string) error {
	cmd := hostexec.Command(context.Background(), lab, host, argv)
	cmd.Stdin = os.Stdin
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return err
	}

	go func() {
		awaitHangUp()
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) // A negative PID signals the whole process group.
	}()
	_ = cmd.Wait() // The exit status holds any failure.
	os.Exit(process.ShellStatus(cmd.ProcessState))
	return nil
}

// awaitHangUp returns when standard output has lost its reader. Poll reports that even if no events are asked for.
func awaitHangUp() {
	stdout := []unix.PollFd{{Fd: int32(unix.Stdout)}}
	for stdout[0].Revents == 0 {
		_, _ = unix.Poll(stdout, -1)
	}
}
