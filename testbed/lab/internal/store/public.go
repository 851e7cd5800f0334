package store

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"

	"volur/testbed/lab/internal/naming"
)

// publicFolder has a file for each lab on this machine that anyone can read. The file holds the names of the lab's
// nodes and nothing else. It is there because a shell completes `sudo volur …` without being root.
const publicFolder = "/run/volur-names"

// NodeNames holds the names of a lab's hosts and switches.
type NodeNames struct {
	Hosts    []string `json:"hosts"`
	Switches []string `json:"switches"`
}

func (r *Record) nodeNames() (names NodeNames) {
	for _, host := range r.Hosts {
		names.Hosts = append(names.Hosts, host.Name)
	}
	for _, sw := range r.Switches {
		names.Switches = append(names.Switches, sw.Name)
	}
	return names
}

// PublishNodeNames lets every user read the names of the lab's nodes.
// It ignores errors, because only shell completion needs the names.
func (r *Record) PublishNodeNames() {
	text, _ := json.Marshal(r.nodeNames())
	path := filepath.Join(publicFolder, r.Name)

	// Chmod sets the modes whatever the umask is.
	_ = os.MkdirAll(publicFolder, 0o755)
	_ = os.Chmod(publicFolder, 0o755)
	_ = os.WriteFile(path, text, 0o600)
	_ = os.Chmod(path, 0o644)
}

func unpublishNodeNames(lab string) {
	_ = removeWithEmptyParent(filepath.Join(publicFolder, lab))
}

// PublicLabs lists, in sorted order, the labs that can be seen without root.
func PublicLabs() []string {
	labs, _ := entriesOf(publicFolder) // The folder exists only while it holds a lab.
	labs = append(labs, DistributedLabs()...)
	slices.Sort(labs)
	return slices.Compact(labs)
}

// PublicNodeNames returns the names of a lab's nodes, or none if there is no such lab. It needs no root.
func PublicNodeNames(lab string) (names NodeNames) {
	if naming.CheckLab(lab) != nil {
		return NodeNames{}
	}
	if r, err := LoadDistributed(lab); err == nil {
		return r.nodeNames()
	}
	text, _ := os.ReadFile(filepath.Join(publicFolder, lab))
	_ = json.Unmarshal(text, &names) // A missing or damaged file gives no names.
	return names
}
