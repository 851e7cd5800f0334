package local

import (
	"errors"
	"fmt"
	"os"

	"volur/switchd/hostfault"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/process"
	"volur/testbed/lab/internal/store"
)

// Down removes whatever is left of a lab on this machine: processes, cgroups, mounts, namespaces and files.
// BPF programs and veths disappear with their owners. Down goes by what it finds, so it works after a crash and can be
// run again.
func Down(lab string) error {
	// A lab that has lost its folder has no lock, and is removed without it.
	if lock, err := store.Lock(lab); err == nil {
		defer lock.Close()
	}
	return remove(lab)
}

// DownPart is like Down, for a part of the distributed lab with an ID. It leaves alone another lab of the same name.
func DownPart(lab, id string) error {
	storedID, _ := os.ReadFile(naming.File(lab, naming.IDFile)) // A lab that is not distributed has no ID.
	if HasFolder(lab) && string(storedID) != id {
		return nil
	}
	return Down(lab)
}

// remove is Down for a caller that holds the lab's lock.
func remove(lab string) error {
	namespaces, err := network.Namespaces(lab)
	if err != nil {
		return err
	}
	// A paused host's processes could not act on the signal that asks them to exit.
	group := hostfault.LabGroup(lab)
	thawErr := group.Thaw()
	stopErr := stopProcesses(lab, namespaces)
	err = errors.Join(thawErr, stopErr, group.Remove(), hostfiles.Unmount(lab), network.Remove(lab, namespaces))
	if err != nil {
		return fmt.Errorf("lab %s is not wholly removed, so run `volur down --lab %[1]s` again: %w", lab, err)
	}
	return store.RemoveLocal(lab)
}

// stopProcesses stops everything that runs in a lab. It searches repeatedly, since a process can fork before it exits.
func stopProcesses(lab string, namespaces []string) error {
	const maxRounds = 10

	// A daemon that is in the middle of exiting shows neither its marker nor its namespace, so only the record leads
	// to it. If the record cannot be read, the only loss is that such a daemon is not waited for.
	r, _ := store.LoadLocal(lab)
	for range maxRounds {
		anyWasRunning, err := process.Stop(append(process.OfLab(lab, namespaces), r.Daemons...))
		if err != nil || !anyWasRunning {
			return err
		}
	}
	return errors.New("its processes keep starting new ones")
}
