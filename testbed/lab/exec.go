package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"volur/internal/input"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/testbed/fleet"
)

// NameVariable is the environment variable that names the lab for commands that are given none.
const NameVariable = "VOLUR_LAB"

var execRole = reexec.Register("exec", func(_ context.Context, args []string) error {
	return become(args[0], args[1], args[2:])
})

// login returns how to reach a host's machine, or nil if that is this one.
func (l *Lab) login(name string) (*fleet.Login, error) {
	if slices.ContainsFunc(l.routers(), func(sw Switch) bool { return sw.Name == name }) {
		return nil, nil
	}
	host, err := l.Host(name)
	if err != nil {
		return nil, err
	} else if host.External {
		return nil, input.Errorf("%s is external, so the lab does not run it: log in to it yourself", name)
	}
	p, err := l.partOf(host.Machine)
	if err != nil {
		return nil, err
	}
	return p.login, nil
}

// Command returns a command that runs on a host. On another machine it gets none of its Env, and ends with SIGTERM however this one is ended.
func (l *Lab) Command(ctx context.Context, host, program string, args ...string) *exec.Cmd {
	args = append([]string{l.Name, host, program}, args...)
	login, err := l.login(host)
	if login != nil {
		return login.Command(ctx, false, partRole, append([]string{"exec"}, args...)...)
	}
	cmd := execRole.Command(ctx, args...)
	cmd.Err = cmp.Or(err, cmd.Err)
	return cmd
}

// Exec runs a command on a host as this process, so that signals and exit status need no go-between.
func (l *Lab) Exec(ctx context.Context, host string, argv []string) error {
	login, err := l.login(host)
	if err != nil {
		return err
	} else if login == nil {
		return become(l.Name, host, argv)
	}
	if err := login.CheckReachable(ctx); err != nil {
		return err
	}
	args := append([]string{l.Name, host}, argv...)
	cmd := login.Command(ctx, false, partRole, append([]string{"exec"}, args...)...)
	if term.IsTerminal(0) && term.IsTerminal(1) {
		cmd = login.Command(ctx, true, execRole, args...)
	}
	return fleet.ExecAsOperator(cmd)
}

// execUntilHangUp runs a command for ssh without a terminal, which would leave it running when the caller has gone.
func execUntilHangUp(lab, host string, argv []string) error {
	const signalled = 128
	cmd := execRole.Command(context.Background(), append([]string{lab, host}, argv...)...)
	cmd.Stdin = os.Stdin
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		for output := []unix.PollFd{{Fd: 1}}; output[0].Revents == 0; {
			_, _ = unix.Poll(output, -1) // it tells of a reader that has gone, unasked
		}
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
	}()
	_ = cmd.Wait()
	if status, _ := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		os.Exit(signalled + int(status.Signal()))
	}
	os.Exit(cmd.ProcessState.ExitCode())
	return nil
}

// Do runs f in a host's network. Sockets that f opens stay there; goroutines that it starts do not.
func (l *Lab) Do(host string, f func() error) error {
	h, err := l.Host(host)
	if err != nil {
		return err
	} else if !l.IsHere(h) {
		return input.Errorf("%s is on another machine, where no function of this program can run: run a command on it", host)
	}
	return netns.Do(h.Namespace, f)
}

// become gives the command the host's network, name, /sys and name lookup. Other files are the machine's.
func become(lab, host string, argv []string) error {
	path, err := exec.LookPath(argv[0])
	if err != nil {
		return err
	}
	runtime.LockOSThread() // for good
	if err := netns.Enter(hostNamespace(lab, host)); err != nil {
		return err
	}
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return fmt.Errorf("make the host's mount and name spaces: %w", err)
	}
	if err := unix.Mount("", "/", "none", unix.MS_SLAVE|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("keep the host's mounts from the machine: %w", err)
	}
	if err := errors.Join(unix.Sethostname([]byte(host)), mountNetworkClass(), mountEtc(lab)); err != nil {
		return err
	}
	variable, value, _ := strings.Cut(marker(lab), "=")
	if err := errors.Join(os.Setenv(variable, value), os.Setenv(NameVariable, lab)); err != nil {
		return err
	}
	return fmt.Errorf("run %s: %w", path, syscall.Exec(path, argv, os.Environ()))
}

// mountNetworkClass mounts a /sys that shows the host's interfaces, and keeps what was mounted under /sys/fs.
func mountNetworkClass() error {
	kept, err := unix.OpenTree(unix.AT_FDCWD, "/sys/fs", unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_RECURSIVE)
	if err != nil {
		return fmt.Errorf("keep /sys/fs: %w", err)
	}
	defer unix.Close(kept)
	err = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	if err == nil {
		err = unix.MoveMount(kept, "", unix.AT_FDCWD, "/sys/fs", unix.MOVE_MOUNT_F_EMPTY_PATH)
	}
	if err != nil {
		return fmt.Errorf("mount the host's /sys: %w", err)
	}
	return nil
}
