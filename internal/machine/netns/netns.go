// Package netns makes, enters and removes named network namespaces, as `ip netns` sees them.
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
	// OfTheThread is the file of the calling thread's namespace.
	OfTheThread = "/proc/thread-self/ns/net"
)

// Path returns the file that holds a namespace.
func Path(name string) string { return filepath.Join(folder, name) }

// Prepare makes the folder of namespaces a shared mount, as iproute2 does. If iproute2 did that
// later, it would cover our mounts, and they could not be removed.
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
	if errors.Is(err, unix.EINVAL) { // not a mount point yet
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

// Create makes a namespace and runs setUp in it. If that fails, the namespace is left for Remove.
func Create(name string, setUp func() error) error {
	file, err := os.OpenFile(Path(name), os.O_CREATE|os.O_EXCL|os.O_RDONLY, 0)
	if err == nil {
		err = file.Close()
	}
	if err != nil {
		return err
	}
	return away(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		if err := unix.Mount(OfTheThread, Path(name), "none", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("name the namespace %s: %w", name, err)
		}
		return setUp()
	})
}

// Do runs f on a thread in the namespace. Sockets and processes that f makes stay there; goroutines do not.
func Do(name string, f func() error) error {
	return away(func() error {
		if err := Enter(name); err != nil {
			return err
		}
		return f()
	})
}

// DoIn is Do for a namespace that is open.
func DoIn(namespace *os.File, f func() error) error {
	return away(func() error {
		if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter a namespace: %w", err)
		}
		return f()
	})
}

// DoOrHere is Do, or for "" runs f where the caller is.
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

// MoveProcess starts this program anew in a namespace, unless that is "" or it is there already.
func MoveProcess(name string) error {
	wanted, _ := os.Stat(Path(name)) // Enter reports it
	if own, err := os.Stat(OfTheThread); name == "" || err == nil && wanted != nil && os.SameFile(own, wanted) {
		return nil
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return Do(name, func() error { return unix.Exec(self, os.Args, os.Environ()) })
}

// away runs f, which may change namespace, and brings the thread home.
func away(f func() error) (err error) {
	runtime.LockOSThread()
	home, err := os.Open(OfTheThread)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	defer func() {
		if homeErr := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); homeErr != nil {
			err = errors.Join(err, fmt.Errorf("leave a namespace: %w", homeErr)) // the thread stays locked, and dies with its goroutine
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

// Remove takes a namespace's name away. The kernel frees it and its interfaces once nothing runs in it.
func Remove(name string) error {
	_ = unix.Unmount(Path(name), unix.MNT_DETACH) // it may never have been mounted; if it still is, Remove says so
	if err := os.Remove(Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("remove the namespace: %w", err)
	}
	return nil
}

// Sysctl sets network settings, like "ipv4/ip_forward", in the calling thread's namespace.
// It passes over those that this kernel lacks.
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
