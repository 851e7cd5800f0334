package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"volur/internal/netns"
	"volur/internal/reexec"
)

// NameVariable is the environment variable that names the lab for commands that are given none.
const NameVariable = "VOLUR_LAB"

var execRole = reexec.Register("exec", func(_ context.Context, args []string) error {
	return become(args[0], args[1], args[2:])
})

// Command returns a command that runs on a host.
func (l *Lab) Command(ctx context.Context, host, program string, args ...string) *exec.Cmd {
	cmd := execRole.Command(ctx, append([]string{l.Name, host, program}, args...)...)
	if _, err := l.Host(host); err != nil {
		cmd.Err = err
	}
	return cmd
}

// Exec replaces this process by a command on a host, so that signals and exit status need no go-between.
func (l *Lab) Exec(host string, argv []string) error {
	if _, err := l.Host(host); err != nil {
		return err
	}
	return become(l.Name, host, argv)
}

// Do runs f in a host's network. Sockets that f opens stay there; goroutines that it starts do not.
func (l *Lab) Do(host string, f func() error) error {
	h, err := l.Host(host)
	if err != nil {
		return err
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
	if err = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err == nil {
		err = unix.MoveMount(kept, "", unix.AT_FDCWD, "/sys/fs", unix.MOVE_MOUNT_F_EMPTY_PATH)
	}
	if err != nil {
		return fmt.Errorf("mount the host's /sys: %w", err)
	}
	return nil
}
