package lab

import (
	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/remote"
	"volur/testbed/lab/internal/store"
)

// Down removes whatever is left of a lab: processes, namespaces and files.
// It goes by what it finds, so it works after a crash and can be run again.
func Down(name string) error {
	if err := naming.CheckLab(name); err != nil {
		return err
	}
	if IsDistributed(name) {
		return remote.Down(name)
	}
	return local.Down(name)
}

// Forget removes the record of a distributed lab, whatever is left of the lab on its machines.
func Forget(name string) error { return store.RemoveDistributed(name) }
