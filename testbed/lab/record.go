package lab

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"volur/testbed/fleet"
)

const recordVersion = 1

// A record is what Up leaves in the lab's folder, beside the topology and switchd's config.
type record struct {
	FormatVersion int `json:"format_version"`
	Description
	Daemons    []process `json:"daemons"` // as last started by Up or Restart
	Supervisor process   `json:"supervisor,omitzero"`

	Spread *spread `json:"spread,omitempty"`
	// Part names this machine, if the record is of a spread lab's part on it.
	Part string `json:"part,omitempty"`
	// Cleared are the machines that a Down which did not finish is done with.
	Cleared []string `json:"cleared,omitempty"`

	folder string
}

func (r *record) save() error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	draft := filepath.Join(r.folder, recordFile+".new")
	if err := os.WriteFile(draft, data, 0o600); err != nil {
		return err
	}
	if r.Spread != nil && r.Part == "" {
		if err := fleet.GiveToOperator(draft); err != nil {
			return err
		}
	}
	return os.Rename(draft, filepath.Join(r.folder, recordFile))
}

func loadRecord(folder string) (r record, err error) {
	r.folder = folder
	data, err := os.ReadFile(filepath.Join(folder, recordFile))
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err == nil && r.FormatVersion != recordVersion {
		err = fmt.Errorf("its record has format version %d, and this volur reads version %d", r.FormatVersion, recordVersion)
	}
	return r, err
}
