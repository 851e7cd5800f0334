package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/naming"
)

// NameTakenError returns the error for a new lab that has the name of an existing one.
func NameTakenError(lab string) error {
	return input.Errorf(
		"lab %s exists already: remove it with `volur down --lab %[1]s`, or name this one with --lab", lab)
}

// CreateLocal makes the folder of a new lab on this machine, and locks it. Only one caller succeeds for a name.
func CreateLocal(lab string) (lock io.Closer, err error) {
	err = os.MkdirAll(naming.LabsFolder, 0o700)
	if err == nil {
		err = os.Mkdir(naming.Folder(lab), 0o700)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return nil, NameTakenError(lab)
	case errors.Is(err, fs.ErrNotExist):
		// The last other lab was taken down between the two steps, and the parent folder went with it.
		return CreateLocal(lab)
	case err != nil:
		return nil, err
	}
	return Lock(lab)
}

// Lock waits for the lock on a lab's folder on this machine, and holds it until the result is closed.
// Whoever brings the lab up, restarts its daemons or takes it down holds the lock meanwhile.
func Lock(lab string) (io.Closer, error) {
	folder, err := os.Open(naming.Folder(lab))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX); err != nil {
		return nil, errors.Join(fmt.Errorf("lock lab %s: %w", lab, err), folder.Close())
	}
	return folder, nil
}

// LocalLabs lists the labs and parts that have a folder on this machine. It needs root.
func LocalLabs() ([]string, error) {
	labs, err := entriesOf(naming.LabsFolder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return labs, err
}

// RemoveLocal removes all files of a lab on this machine.
func RemoveLocal(lab string) error {
	unpublishNodeNames(lab)
	return removeWithEmptyParent(naming.Folder(lab))
}

// distributedFolder returns the folder that holds the operator's record of a distributed lab.
func distributedFolder(lab string) string { return filepath.Join(fleet.StateFolder(), lab) }

// IsDistributed reports whether the operator has a distributed lab with a name.
func IsDistributed(lab string) bool {
	_, err := os.Stat(distributedFolder(lab))
	return err == nil
}

// CheckNewDistributed returns an error unless it is certain that the operator has no distributed lab with a name.
func CheckNewDistributed(lab string) error {
	_, err := os.Stat(distributedFolder(lab))
	switch {
	case err == nil:
		return NameTakenError(lab)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return err
}

// CreateDistributed makes the folder for the operator's record of a distributed lab.
func CreateDistributed(lab string) error { return fleet.MakePrivateFolder(distributedFolder(lab)) }

// DistributedLabs lists the operator's distributed labs.
func DistributedLabs() []string {
	labs, _ := entriesOf(fleet.StateFolder()) // The folder exists only while it holds a lab.
	return labs
}

// RemoveDistributed removes the operator's record of a distributed lab. It does nothing on the lab's machines.
func RemoveDistributed(lab string) error {
	// A name such as ".." must never reach RemoveAll, even if it came from a damaged record.
	if err := naming.CheckLab(lab); err != nil {
		return err
	}
	return removeWithEmptyParent(distributedFolder(lab))
}

// removeWithEmptyParent removes a lab's file or folder, and the folder above it unless that holds other labs.
func removeWithEmptyParent(path string) error {
	err := os.RemoveAll(path)
	_ = os.Remove(filepath.Dir(path)) // Remove refuses a folder that is not empty.
	return err
}

// entriesOf returns the names in a folder, or as many of them as could be read.
func entriesOf(folder string) (names []string, err error) {
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}
