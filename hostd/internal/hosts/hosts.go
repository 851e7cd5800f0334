// Package hosts describes the hosts that one hostd serves.
package hosts

import (
	"maps"
	"slices"

	"volur/internal/input"
	"volur/internal/machine/netns"
)

// A Host is a host of the topology that this hostd serves.
type Host struct {
	Name string
	// Namespace is the host's network namespace, or "" for the daemon's own.
	Namespace string
	// Interface is the name of the host's link to its ToR, and Index is that interface's index.
	Interface string
	Index     int
}

// InNamespace runs f in the host's network namespace.
func (h *Host) InNamespace(f func() error) error {
	return netns.DoOrHere(h.Namespace, f)
}

// A Set holds the served hosts by name. Neither it nor its hosts change after start-up, so it needs no lock.
type Set map[string]*Host

// Has reports whether this hostd serves the named host.
func (s Set) Has(name string) bool {
	return s[name] != nil
}

// Require returns an error for the user unless this hostd serves the named host.
func (s Set) Require(name string) error {
	if !s.Has(name) {
		return input.Unknown("host with a hostd", name, slices.Sorted(maps.Keys(s)))
	}
	return nil
}
