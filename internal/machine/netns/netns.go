// Package netns creates, enters and removes named network namespaces. They are the same as those of `ip netns`.
package netns

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	folder = "/run/netns"
	// ThreadPath is the file of the calling thread's namespace.
	ThreadPath = "/proc/thread-self/ns/net"
)

// Path returns the file on which the named namespace is mounted.
func Path(name string) string { return filepath.Join(folder, name) }

// Prepare makes the folder of namespaces a shared mount, as iproute2 does. If iproute2 did that later, its mount would
// hide Volur's, which could then not be removed.
func Prepare() error {
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return err
	}
	dir, err := os.Open(folder)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		return fmt.Errorf("lock %s: %w", folder, err)
	}

	err = unix.Mount("", folder, "none", unix.MS_SHARED|unix.MS_REC, "")
	if errors.Is(err, unix.EINVAL) { // The folder is not a mount point yet.
		err = unix.Mount(folder, folder, "none", unix.MS_BIND|unix.MS_REC, "")
		if err == nil {
			err = unix.Mount("", folder, "none", unix.MS_SHARED|unix.MS_REC, "")
		}
	}
	if err != nil {
		return fmt.Errorf("make %s a shared mount (needs root; a container needs --privileged): %w", folder, err)
	}
	return nil
}

// Create makes a namespace and runs setUp in it. If that fails, the caller must still Remove the namespace.
func Create(name string, setUp func() error) error {
	file, err := os.OpenFile(Path(name), os.O_CREATE|os.O_EXCL|os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	if err := file.Close(); err != nil {
		return err
	}

	return DoInNew(func() error {
		if err := unix.Mount(ThreadPath, Path(name), "none", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("name the namespace %s: %w", name, err)
		}
		return setUp()
	})
}

// DoInNew runs f on a thread in a new namespace without a name. The kernel removes that once nothing uses it.
func DoInNew(f func() error) error {
	return runAndRestore(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		return f()
	})
}

// Do runs f on a thread in the named namespace. The sockets and processes that f creates belong to that namespace,
// but the goroutines that it starts do not run there.
func Do(name string, f func() error) error {
	return runAndRestore(func() error {
		if err := Enter(name); err != nil {
			return err
		}
		return f()
	})
}

// DoIn is Do for a namespace that is given as an open file.
func DoIn(namespace *os.File, f func() error) error {
	return runAndRestore(func() error {
		if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter a namespace: %w", err)
		}
		return f()
	})
}

// DoOrHere is like Do, but if name is "" it runs f in the caller's own namespace.
func DoOrHere(name string, f func() error) error {
	if name == "" {
		return f()
	}
	return Do(name, f)
}

// Enter moves the calling thread, which must be locked, into the namespace.
func Enter(name string) error {
	file, err := os.Open(Path(name))
	if err == nil {
		defer file.Close()
		err = unix.Setns(int(file.Fd()), unix.CLONE_NEWNET)
	}
	if err != nil {
		return fmt.Errorf("enter the namespace %s: %w", name, err)
	}
	return nil
}

// MoveProcess replaces this process by a fresh start of the same program in the named namespace.
// It does nothing if name is "" or the process is in that namespace already.
func MoveProcess(name string) error {
	if name == "" || isCurrent(name) {
		return nil
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return Do(name, func() error { return unix.Exec(self, os.Args, os.Environ()) })
}

// isCurrent reports whether the calling thread is in the named namespace.
func isCurrent(name string) bool {
	named, namedErr := os.Stat(Path(name))
	current, currentErr := os.Stat(ThreadPath)
	return namedErr == nil && currentErr == nil && os.SameFile(named, current)
}

// runAndRestore runs f on a locked thread, which f may move to another namespace, and then moves the thread back.
func runAndRestore(f func() error) (err error) {
	runtime.LockOSThread()
	original, err := os.Open(ThreadPath)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer original.Close()

	defer func() {
		if restoreErr := unix.Setns(int(original.Fd()), unix.CLONE_NEWNET); restoreErr != nil {
			// The thread stays locked, so it runs no other goroutine and ends with this one.
			err = errors.Join(err, fmt.Errorf("leave a namespace: %w", restoreErr))
			return
		}
		runtime.UnlockOSThread()
	}()
	return f()
}

// List returns the namespaces whose names begin with prefix.
func List(prefix string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// Remove removes a namespace's name. The kernel frees the namespace and its interfaces once nothing runs in it.
func Remove(name string) error {
	// The namespace may never have been mounted. If it stays mounted, os.Remove fails and says so.
	_ = unix.Unmount(Path(name), unix.MNT_DETACH)
	if err := os.Remove(Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("remove the namespace: %w", err)
	}
	return nil
}

// Sysctl sets network settings, such as "ipv4/ip_forward", in the calling thread's namespace.
// It skips the settings that this kernel lacks.
func Sysctl(settings map[string]string) error {
	for name, value := range settings {
		fd, err := unix.Open("/proc/sys/net/"+name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
		if errors.Is(err, unix.ENOENT) {
			continue
		}
		if err == nil {
			_, err = unix.Write(fd, []byte(value))
			err = errors.Join(err, unix.Close(fd))
		}
		if err != nil {
			return fmt.Errorf("set net/%s: %w", name, err)
		}
	}
	return nil
}
