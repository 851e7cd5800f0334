package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"volur/internal/machine/netns"
)

// Down removes whatever is left of a lab: processes, namespaces and files. It goes by what it finds,
// so it works after a crash and can be run again. Programs and veths go with their owners.
func Down(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	if !IsSpread(name) {
		return downHere(name)
	}
	r, err := loadRecord(spreadFolder(name))
	if errors.Is(err, fs.ErrNotExist) { // nothing is made before there is one
		return Forget(name)
	} else if err != nil {
		return fmt.Errorf("lab %s lies on other machines, and its record cannot be read (%w): run `volur down` on each, and here with --forget", name, err)
	}
	return r.downSpread()
}

func downHere(name string) error {
	if lock, err := lockFolder(name); err == nil { // the folder may be what is missing
		defer lock.Close()
	}
	return remove(name)
}

func namespacesOf(lab string) ([]string, error) {
	names, err := netns.List(fabricNamespace(lab))
	return slices.DeleteFunc(names, func(name string) bool { return labOfNamespace(name) != lab }), err
}

func remove(name string) error {
	namespaces, err := namespacesOf(name)
	if err != nil {
		return err
	}
	if err := errors.Join(endProcesses(name, namespaces), returnNICs(name), removeNamespaces(namespaces)); err != nil {
		return fmt.Errorf("lab %s is not wholly removed, so run `volur down --lab %[1]s` again: %w", name, err)
	}
	hideNames(name)
	if err := os.RemoveAll(fileOf(name)); err != nil {
		return err
	}
	_ = os.Remove(stateFolder) // stays while it has other labs
	return nil
}

func endProcesses(lab string, namespaces []string) error {
	const mostRounds = 10
	// A daemon in the midst of dying shows no marker and no namespace. Without the record we only miss waiting for it.
	r, _ := loadRecord(fileOf(lab))
	for range mostRounds { // what is being ended may still fork
		if someLived, err := end(append(processesOf(lab, namespaces), r.Daemons...)); err != nil || !someLived {
			return err
		}
	}
	return errors.New("its processes keep starting new ones")
}

// removeNamespaces removes many at once, so that their grace periods overlap.
func removeNamespaces(namespaces []string) error {
	var group errgroup.Group
	group.SetLimit(64)
	for _, namespace := range namespaces {
		group.Go(func() error { return netns.Remove(namespace) })
	}
	return group.Wait()
}
