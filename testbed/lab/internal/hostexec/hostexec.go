// Package hostexec runs commands on the hosts and Linux routers that a lab has on this machine.
//
// A command gets its node's network namespace, hostname, /sys and name lookup. It sees the machine's other files,
// unless the host has an image.
package hostexec

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"volur/hostd/control"
	"volur/internal/localapi"
	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/switchd/hostfault"
	"volur/testbed/lab/internal/container"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/process"
)

// Role is the re-exec role that calls Exec. Its arguments are the lab, the node, and the command's words.
var Role = reexec.Register("exec", func(ctx context.Context, args []string) error {
	return Exec(ctx, args[0], args[1], args[2:])
})

// Command returns a command that runs on a node. The words may begin with Options.
func Command(ctx context.Context, lab, node string, words []string) *exec.Cmd {
	cmd := Role.Command(ctx, append([]string{lab, node}, words...)...)
	cmd.Env = append(cmd.Env, endOfInherited+"=")
	return cmd
}

// Exec replaces this process with a command that runs on a node. The words may begin with Options.
// It returns only if it fails.
func Exec(ctx context.Context, lab, node string, words []string) error {
	options, argv, err := cutOptions(words)
	if err != nil {
		return err
	}
	options.Env = append(takeAppended(), options.Env...)
	if options.StartedFD != 0 {
		unix.CloseOnExec(options.StartedFD)
	}
	freeTC(lab, node)
	if options.Outside {
		return execPlain(hostfiles.Host{Lab: lab, Name: node}, append(options.Env, hostfault.OutsideMarker), argv)
	}

	h, err := hostfiles.Load(lab, node)
	if err != nil {
		return err
	}
	group := GroupOf(h)
	if group.IsFrozen() && term.IsTerminal(unix.Stderr) {
		fmt.Fprintf(os.Stderr, "%s is paused, so the command waits until the fault ends.\n", node)
	}
	if err := AwaitResume(ctx, group); err != nil {
		return err
	}
	if h.IsContainer() {
		return execInContainer(ctx, h, options, argv)
	}
	if group.Exists() {
		if err := hostfault.Programs(group).Add(os.Getpid()); err != nil {
			return err
		}
	}
	// The caller may itself be outside a host.
	outsideVariable, _, _ := strings.Cut(hostfault.OutsideMarker, "=")
	_ = os.Unsetenv(outsideVariable)
	return execPlain(h, options.Env, argv)
}

func execInContainer(ctx context.Context, h hostfiles.Host, options Options, argv []string) error {
	pid, err := awaitContainer(ctx, h)
	if err != nil {
		return err
	}
	if options.Shell {
		argv = []string{"sh"}
		if container.Has(h, pid, options.Env, "bash") {
			argv = []string{"bash"}
		}
	}
	return container.Exec(h, pid, options.Env, argv)
}

// execPlain replaces this process with one of the machine's programs, with more variables in its environment.
func execPlain(h hostfiles.Host, more, argv []string) error {
	// The marker is derived from the machine's /run, which the node may hide.
	for _, variable := range slices.Concat(h.Variables(), more, []string{process.Marker(h.Lab)}) {
		name, value, _ := strings.Cut(variable, "=")
		if err := os.Setenv(name, value); err != nil {
			return fmt.Errorf("set the variable %q: %w", name, err)
		}
	}

	runtime.LockOSThread() // The thread changes its namespaces, so it is never unlocked.
	if err := enter(h.Lab, h.Name); err != nil {
		return err
	}
	if err := errors.Join(enterRouterFolder(h.Lab, h.Name), mountOwn(h)); err != nil {
		return err
	}

	path, err := exec.LookPath(argv[0])
	if err != nil {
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
