// Package cgroup groups processes, to limit, freeze and kill them together.
//
// It freezes and kills through cgroup2. It sets a limit in whichever hierarchy has the controller, so it works on
// machines with cgroup2 alone and on hybrid ones.
package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// settleTimeout is how long processes get to freeze or die. One that waits for a disk does neither at once.
const settleTimeout = 10 * time.Second

// A Group is a cgroup with all that are below it. It has the same path in every hierarchy, and need not exist.
type Group struct {
	path   string
	mounts mounts
}

// At returns the group with a path, which starts from the root of the hierarchies.
func At(path string) Group { return Group{path: filepath.Join("/", path), mounts: readMounts()} }

// Child returns a group directly below g.
func (g Group) Child(name string) Group {
	return Group{path: filepath.Join(g.path, name), mounts: g.mounts}
}

// Path returns the group's path from the root of the hierarchies.
func (g Group) Path() string { return g.path }

// file returns the path of one of the group's files in cgroup2, or "" if that is not mounted.
func (g Group) file(name string) string {
	if g.mounts.unified == "" {
		return ""
	}
	return filepath.Join(g.mounts.unified, g.path, name)
}

// Exists reports whether the group has been made.
func (g Group) Exists() bool {
	_, err := os.Stat(g.file(""))
	return err == nil
}

// Make makes the group in cgroup2, unless it exists.
func (g Group) Make() error {
	if err := g.mounts.requireUnified(); err != nil {
		return err
	}
	if err := os.MkdirAll(g.file(""), 0o755); err != nil {
		return fmt.Errorf("make a cgroup (a container needs --privileged): %w", err)
	}
	return nil
}

// Add moves a process into the group, in each hierarchy that has the group's parent.
// The parent holds the limits, because cgroup2 allows no process beside a child that is limited.
func (g Group) Add(pid int) error {
	for _, root := range g.mounts.all() {
		folder := filepath.Join(root, g.path)
		err := os.Mkdir(folder, 0o755)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil || errors.Is(err, fs.ErrExist) {
			err = write(filepath.Join(folder, "cgroup.procs"), strconv.Itoa(pid))
		}
		if err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("move a process into its cgroup: %w", err)
		}
	}
	return nil
}

// Processes lists the IDs of the group's processes.
func (g Group) Processes() (pids []int) {
	for _, folder := range foldersFrom(g.file("")) {
		for _, word := range readWords(filepath.Join(folder, "cgroup.procs")) {
			// A process of another PID namespace is listed as 0.
			if pid, _ := strconv.Atoi(word); pid > 0 {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// Freeze stops all the group's processes, and those that join it later. No signal tells them or their parents.
func (g Group) Freeze() error { return write(g.file("cgroup.freeze"), "1") }

// IsFrozen reports whether Freeze was called on the group, and Thaw not since.
func (g Group) IsFrozen() bool { return slices.Contains(readWords(g.file("cgroup.freeze")), "1") }

// Thaw undoes Freeze, for the group and all below it.
func (g Group) Thaw() (err error) {
	for _, folder := range foldersFrom(g.file("")) {
		if thawErr := write(filepath.Join(folder, "cgroup.freeze"), "0"); !isGone(thawErr) {
			err = errors.Join(err, thawErr)
		}
	}
	return err
}

// Kill sends SIGKILL to all the group's processes, frozen or not, and waits until they are gone.
func (g Group) Kill() error {
	_ = write(g.file("cgroup.kill"), "1") // Before Linux 5.14 there is no such file, and the loop does the work.
	return retry(func() error {
		pids := g.Processes()
		for _, pid := range pids {
			_ = unix.Kill(pid, unix.SIGKILL) // The process may have just exited.
		}
		if len(pids) > 0 {
			return fmt.Errorf("process %d survives SIGKILL", pids[0])
		}
		return nil
	})
}

// Remove kills the group's processes, except for the caller, and removes the group from every hierarchy.
func (g Group) Remove() error {
	if slices.Contains(g.Processes(), os.Getpid()) {
		if err := g.leave(); err != nil {
			return err
		}
	}
	if err := g.Kill(); err != nil {
		return err
	}
	// A group stays busy for a moment after its last process has exited.
	return retry(func() error {
		for _, root := range g.mounts.all() {
			for _, folder := range slices.Backward(foldersFrom(filepath.Join(root, g.path))) {
				if err := unix.Rmdir(folder); err != nil && !isGone(err) {
					return fmt.Errorf("remove the cgroup %s: %w", folder, err)
				}
			}
		}
		return nil
	})
}

// leave moves the caller to the root of each hierarchy that has the group.
func (g Group) leave() (err error) {
	for _, root := range g.mounts.all() {
		if _, statErr := os.Stat(filepath.Join(root, g.path)); statErr == nil {
			err = errors.Join(err, write(filepath.Join(root, "cgroup.procs"), "0"))
		}
	}
	return err
}

// retry calls try until it succeeds or settleTimeout has passed.
func retry(try func() error) error {
	deadline := time.Now().Add(settleTimeout)
	for {
		err := try()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// foldersFrom lists a folder, if it exists, and all below it. Parents come before their children.
func foldersFrom(top string) (folders []string) {
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			folders = append(folders, path)
		}
		return nil
	})
	return folders
}

// isGone reports whether an error says that a group has been removed meanwhile.
func isGone(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENODEV) }

// write writes to a control file. It creates none, so a setting that the kernel lacks gives fs.ErrNotExist.
func write(path, value string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(value)
	return errors.Join(err, file.Close())
}

func readWords(path string) []string {
	text, _ := os.ReadFile(path) // A group that is gone has nothing to tell.
	return strings.Fields(string(text))
}
