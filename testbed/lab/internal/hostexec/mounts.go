package hostexec

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"volur/testbed/lab/internal/hostfiles"
)

// cloneTree are the flags with which open_tree(2) copies a folder and the mounts below it.
const cloneTree = unix.OPEN_TREE_CLONE | unix.OPEN_TREE_CLOEXEC | unix.AT_RECURSIVE

// mountOwn mounts a plain host's binds and private folders in the calling thread's mount namespace.
func mountOwn(h hostfiles.Host) error {
	mounts := h.Mounts()
	if len(mounts) == 0 {
		return nil
	}
	directory, _ := os.Getwd()

	// One mount may hide the source of the next, so all are opened first.
	trees := make([]int, len(mounts))
	for i, m := range mounts {
		tree, err := unix.OpenTree(unix.AT_FDCWD, m.Source, cloneTree)
		if err != nil {
			return fmt.Errorf("open %s, which %s binds: %w", m.Source, h.Name, err)
		}
		defer unix.Close(tree)
		trees[i] = tree
	}
	for i, m := range mounts {
		if err := attach(trees[i], m); err != nil {
			return fmt.Errorf("mount %s on %s: %w", m.Target, h.Name, err)
		}
	}

	// Relative paths must lead to the new mounts too. If they hide the working directory, it stays the machine's.
	_ = os.Chdir(directory)
	return nil
}

func attach(tree int, m hostfiles.Mounted) error {
	if err := makeMountPoint(tree, m.Target); err != nil {
		return err
	}
	target, err := filepath.EvalSymlinks(m.Target)
	if err != nil {
		return err
	}
	if m.IsPrivate && target == "/run" {
		return mountRun(m.Source)
	}
	if err := unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
		return err
	}
	if m.ReadOnly {
		return unix.Mount("", target, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY, "")
	}
	return nil
}

// makeMountPoint makes a file or folder to mount a tree on, if there is none.
// Bringing the lab up has checked that this is needed only within private folders.
func makeMountPoint(tree int, target string) error {
	if _, err := os.Stat(target); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var stat unix.Stat_t
	if err := unix.Fstat(tree, &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		return os.MkdirAll(target, 0o755)
	}
	return cmp.Or(os.MkdirAll(filepath.Dir(target), 0o755), os.WriteFile(target, nil, 0o600))
}
