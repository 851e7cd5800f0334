// Package store keeps what is known of a lab on disk: its folder, the lock on that, and its record, lab.json.
//
// A lab on this machine has its folder under /run, and so does each part of a distributed lab on its own machine.
// The record of a whole distributed lab is in the operator's state folder.
package store

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"volur/testbed/fleet"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/process"
	"volur/topo/format"
	"volur/topo/graph"
)

// formatVersion is the version of lab.json that this release writes and reads.
const formatVersion = 1

// Record is the content of lab.json, from which later commands learn what a lab consists of.
type Record struct {
	FormatVersion int `json:"format_version"`
	plan.Description
	// Daemons has the latest process of each daemon on this machine, in the order of DaemonsOn.
	Daemons []process.Process `json:"daemons"`
	// Supervisor is the process that restarts the daemons.
	Supervisor process.Process `json:"supervisor,omitzero"`

	// Distribution is nil for a lab that runs on one machine.
	Distribution *plan.Distribution `json:"spread,omitempty"`
	// Machine is the name of this machine if the record is of a part, and otherwise "".
	Machine string `json:"part,omitempty"`
	// Cleared names the machines whose parts are already removed, after taking the lab down has failed on others.
	Cleared []string `json:"cleared,omitempty"`

	folder string
}

// NewLocal returns an unsaved record of a lab, or a part of one, that is being brought up on this machine.
func NewLocal(p *plan.Plan) *Record { return newRecord(p, naming.Folder(p.Name)) }

// NewDistributed returns the operator's unsaved record of a distributed lab that is being brought up.
func NewDistributed(p *plan.Plan) *Record { return newRecord(p, distributedFolder(p.Name)) }

func newRecord(p *plan.Plan, folder string) *Record {
	r := &Record{
		FormatVersion: formatVersion,
		Description:   p.Describe(),
		Distribution:  p.Distribution,
		Machine:       p.Machine(),
		folder:        folder,
	}
	r.Created = time.Now().UTC().Truncate(time.Second)
	return r
}

// LoadLocal reads the record of a lab, or a part of one, on this machine.
// Even with an error it returns a record, which holds whatever could be read.
func LoadLocal(lab string) (*Record, error) { return load(naming.Folder(lab)) }

// LoadDistributed is like LoadLocal, for the operator's record of a distributed lab.
func LoadDistributed(lab string) (*Record, error) { return load(distributedFolder(lab)) }

func load(folder string) (*Record, error) {
	r := &Record{folder: folder}
	text, err := os.ReadFile(r.Path(naming.RecordFile))
	if err != nil {
		return r, err
	}
	if err := json.Unmarshal(text, r); err != nil {
		return r, err
	}
	if r.FormatVersion != formatVersion {
		return r, fmt.Errorf(
			"its record has format version %d, and this volur reads version %d", r.FormatVersion, formatVersion)
	}
	return r, nil
}

// IsDistributed reports whether the record is of a whole distributed lab, as opposed to a part or a local lab.
func (r *Record) IsDistributed() bool { return r.Distribution != nil && r.Machine == "" }

// LocalDaemons lists the daemons that should run on this machine. It is not for a whole distributed lab.
func (r *Record) LocalDaemons() []string { return r.DaemonsOn(r.Machine) }

// Path returns the path of a file in the record's folder.
func (r *Record) Path(file string) string { return filepath.Join(r.folder, file) }

// Save writes the record atomically, so that no reader sees half of it.
func (r *Record) Save() error {
	const temporaryFile = naming.RecordFile + ".new"
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if err := r.writeFile(temporaryFile, text); err != nil {
		return err
	}
	return os.Rename(r.Path(temporaryFile), r.Path(naming.RecordFile))
}

// SaveTopology writes the lab's topology beside the record.
func (r *Record) SaveTopology(t *graph.Topology) error {
	return r.writeFile(naming.TopologyFile, format.YAML(t))
}

// LoadTopology reads what SaveTopology has written.
func (r *Record) LoadTopology() (*graph.Topology, error) {
	return format.Load(r.Path(naming.TopologyFile))
}

// writeFile writes a private file in the record's folder. A distributed lab's files are the operator's, not root's.
func (r *Record) writeFile(file string, content []byte) error {
	if err := os.WriteFile(r.Path(file), content, 0o600); err != nil {
		return err
	}
	if r.IsDistributed() {
		return fleet.GiveToOperator(r.Path(file))
	}
	return nil
}
