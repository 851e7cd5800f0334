package hostfault

import (
	"path/filepath"
	"strings"

	"volur/internal/machine"
	"volur/internal/machine/cgroup"
)

// OutsideMarker is in the environment of a program that only borrows a host's network. Faults leave it alone.
const OutsideMarker = "VOLUR_OUTSIDE=1"

// The routes of a lab's keeper, the process that runs the hosts' commands. Each takes a host's namespace.
const (
	// KillRoute ends the host's command, which then stays off.
	KillRoute = "/kill"
	// StartRoute starts the command again, if KillRoute has ended it.
	StartRoute = "/start"
)

// prefix begins the names of all labs' namespaces and cgroups.
const prefix = "volur."

// KeeperSocket returns the path of the socket on which a lab's keeper listens.
func KeeperSocket(lab string) string { return filepath.Join("/run/volur", lab, "keeper.sock") }

// LabGroup returns the cgroup that holds those of a lab's hosts. Its name has the identity of /run, because a container
// with a /run of its own has labs of its own, and may yet share the machine's cgroups.
func LabGroup(lab string) cgroup.Group { return cgroup.At(prefix + lab + "." + machine.RunID()) }

// Group returns a host's cgroup, which has its limits.
func Group(namespace string) cgroup.Group { return LabGroup(labOf(namespace)).Child(namespace) }

// Programs returns the child of a host's group that has all its processes which are not in a container.
func Programs(host cgroup.Group) cgroup.Group { return host.Child("programs") }

// labOf returns the lab of a host's namespace, or "" if the name is not that of a lab's host.
func labOf(namespace string) string {
	rest, hasPrefix := strings.CutPrefix(namespace, prefix)
	lab, host, _ := strings.Cut(rest, ".")
	if !hasPrefix || host == "" || strings.Contains(namespace, "/") {
		return ""
	}
	return lab
}
