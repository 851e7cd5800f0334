package graph

import (
	"reflect"
	"strings"
)

// The prefixes of an Image that lies on this machine, and not in a registry. A path follows each.
const (
	OCIPrefix     = "oci:"
	ArchivePrefix = "docker-archive:"
)

// A Runtime says what a lab runs on a host, and within what limits. The zero Runtime is a plain host that runs nothing.
// All its paths are absolute. Copies of a topology share its slices, so nobody may change them.
type Runtime struct {
	// Image is a name in a registry, OCIPrefix and a folder, or ArchivePrefix and a file. It is "" for a plain host.
	Image   string
	Command Command
	// Env holds NAME=VALUE for each variable, with no name twice.
	Env   []string
	Binds []Bind
	// Private lists the folders of which the host has its own, which begin empty.
	Private []string
	// CPUs is how many processors' worth of time the host may use. 0 sets no limit.
	CPUs float64
	// Memory is how many bytes the host may use. 0 sets no limit.
	Memory int64
}

// IsZero reports whether the topology gives the host none of these settings.
func (r Runtime) IsZero() bool { return reflect.ValueOf(r).IsZero() }

// A Command is what a host runs when it starts. At most one of its fields is set.
type Command struct {
	// Shell is text for sh -c.
	Shell string
	// Args is a list of words that no shell reads.
	Args []string
}

// Argv returns the program and its arguments, or nil if there is no command.
func (c Command) Argv() []string {
	if c.Shell != "" {
		return []string{"sh", "-c", c.Shell}
	}
	return c.Args
}

// A Bind shows a file or folder of the machine inside a host.
type Bind struct {
	Source   string
	Target   string
	ReadOnly bool
}

// String returns SOURCE:TARGET, followed by :ro if the bind is read-only.
func (b Bind) String() string {
	parts := []string{b.Source, b.Target}
	if b.ReadOnly {
		parts = append(parts, "ro")
	}
	return strings.Join(parts, ":")
}

// SetRuntime sets the Runtime of a host that has been added.
func (b *Builder) SetRuntime(host string, runtime Runtime) {
	b.t.Hosts[b.t.nodes[host].Index].Runtime = runtime
}
