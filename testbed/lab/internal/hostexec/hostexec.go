// Package hostexec runs commands on the hosts and Linux routers that a lab has on this machine.
//
// A command gets its node's network namespace, hostname, /sys and name lookup. It sees the machine's other files.
package hostexec

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"volur/hostd/control"
	"volur/internal/localapi"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/process"
)

// Role is the re-exec role that calls Exec. Its arguments are the lab, the node, and the command's words.
var Role = reexec.Register("exec", func(_ context.Context, args []string) error {
	return Exec(args[0], args[1], args[2:])
})

// Command returns a command that runs on a node.
func Command(ctx context.Context, lab, node string, argv []string) *exec.Cmd {
	return Role.Command(ctx, append([]string{lab, node}, argv...)...)
}

// Exec replaces this process with a command that runs on a node. It returns only if that fails.
func Exec(lab, node string, argv []string) error {
	path, err := exec.LookPath(argv[0])
	if err != nil {
		return err
	}

	freeTC(lab, node)
	runtime.LockOSThread() // The thread changes its namespaces, so it is never unlocked.
	if err := enter(lab, node); err != nil {
		return err
	}

	markerName, markerValue, _ := strings.Cut(process.Marker(lab), "=")
	if err := errors.Join(os.Setenv(markerName, markerValue), os.Setenv(naming.LabVariable, lab)); err != nil {
		return err
	}
	// The marker is derived from the machine's /run, so this comes after it.
	if err := enterRouterFolder(lab, node); err != nil {
		return err
	}
	err = syscall.Exec(path, argv, os.Environ())
	return fmt.Errorf("run %s: %w", path, err)
}

// freeTC has hostd get out of the way of any qdisc that the command may add. A node without a hostd needs nothing, and
// a hostd that hangs must not hold the command up, so errors are ignored.
func freeTC(lab, node string) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	hostd := control.Client{Client: localapi.NewClient(naming.Hostd, naming.Socket(lab, naming.Hostd))}
	_ = hostd.FreeTC(ctx, node)
}

// enter moves the calling thread into a node's network namespace, and into new mount and UTS namespaces.
func enter(lab, node string) error {
	if err := netns.Enter(naming.NodeNamespace(lab, node)); err != nil {
		return err
	}
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return fmt.Errorf("make the host's mount and UTS namespaces: %w", err)
	}
	if err := unix.Mount("", "/", "none", unix.MS_SLAVE|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("hide the host's mounts from the machine: %w", err)
	}
	return errors.Join(unix.Sethostname([]byte(node)), mountSys(), mountOverEtc(naming.File(lab, naming.EtcFolder)))
}

// mountSys mounts a /sys that shows the node's interfaces. What was mounted under /sys/fs stays visible.
func mountSys() error {
	const cloneTree = unix.OPEN_TREE_CLONE | unix.OPEN_TREE_CLOEXEC | unix.AT_RECURSIVE
	sysFS, err := unix.OpenTree(unix.AT_FDCWD, "/sys/fs", cloneTree)
	if err != nil {
		return fmt.Errorf("keep /sys/fs: %w", err)
	}
	defer unix.Close(sysFS)

	err = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	if err == nil {
		err = unix.MoveMount(sysFS, "", unix.AT_FDCWD, "/sys/fs", unix.MOVE_MOUNT_F_EMPTY_PATH)
	}
	if err != nil {
		return fmt.Errorf("mount the host's /sys: %w", err)
	}
	return nil
}
