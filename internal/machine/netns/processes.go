package netns

import (
	"fmt"
	"os"
	"slices"

	"volur/internal/machine"
)

// A Set is a set of namespaces.
type Set map[machine.FileID]bool

// NewSet returns the set of those of the named namespaces that exist.
func NewSet(names ...string) Set {
	set := Set{}
	for _, name := range names {
		if id, exists := machine.IDOf(Path(name)); exists {
			set[id] = true
		}
	}
	return set
}

// HasProcess reports whether all threads of a process are in the set. A program that only drives a namespace may have
// a thread there for a while, but it does not belong to it.
func (s Set) HasProcess(pid int) bool {
	if id, _ := machine.IDOf(fmt.Sprintf("/proc/%d/ns/net", pid)); !s[id] {
		return false
	}
	isOutside := func(thread os.DirEntry) bool {
		id, exists := machine.IDOf(fmt.Sprintf("/proc/%d/task/%s/ns/net", pid, thread.Name()))
		return exists && !s[id]
	}
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid)) // The process may have just exited.
	return !slices.ContainsFunc(threads, isOutside)
}
