package cgroup

import (
	"os"
	"slices"
	"strings"

	"volur/internal/input"
)

// mounts says where the machine's hierarchies of cgroups are mounted.
type mounts struct {
	// unified is the mount point of cgroup2, or "".
	unified string
	// legacy has the hierarchies of version 1, which a hybrid machine mounts beside cgroup2.
	legacy []hierarchy
}

type hierarchy struct {
	folder string
	// options are the mount's options, among which are its controllers.
	options []string
}

func readMounts() mounts {
	table, _ := os.ReadFile("/proc/self/mounts") // Without the table, no hierarchy can be found.
	return parseMounts(string(table))
}

// unescaper undoes what the kernel does to a path in its table of mounts.
var unescaper = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// parseMounts reads a table in the form of fstab(5).
func parseMounts(table string) (m mounts) {
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 4 {
			continue
		}
		folder := unescaper.Replace(fields[1])
		switch {
		case fields[2] == "cgroup2" && m.unified == "":
			m.unified = folder
		case fields[2] == "cgroup":
			m.legacy = append(m.legacy, hierarchy{folder: folder, options: strings.Split(fields[3], ",")})
		}
	}
	return m
}

// legacyFolder returns the mount point of the version 1 hierarchy that has a controller, or "" if none has it.
func (m mounts) legacyFolder(controller string) string {
	for _, h := range m.legacy {
		if slices.Contains(h.options, controller) {
			return h.folder
		}
	}
	return ""
}

// all returns the mount points of all hierarchies.
func (m mounts) all() (folders []string) {
	if m.unified != "" {
		folders = append(folders, m.unified)
	}
	for _, h := range m.legacy {
		folders = append(folders, h.folder)
	}
	return folders
}

func (m mounts) requireUnified() error {
	if m.unified == "" {
		return input.Errorf("this machine has no cgroup2 mounted, which containers, limits and faults of hosts need: " +
			"mount it, as with `mount -t cgroup2 none /sys/fs/cgroup/unified`")
	}
	return nil
}

// Check returns an error if the machine has no cgroup2.
func Check() error { return readMounts().requireUnified() }
