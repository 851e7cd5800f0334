package lab

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
)

// A shell completes `sudo volur …` without root, so the names of a lab's nodes, and nothing else of it, lie where anyone can read them.
const namesFolder = "/run/volur-names"

// NodeNames is those of a lab.
type NodeNames struct {
	Hosts    []string `json:"hosts"`
	Switches []string `json:"switches"`
}

func (d *Description) nodeNames() (names NodeNames) {
	for _, host := range d.Hosts {
		names.Hosts = append(names.Hosts, host.Name)
	}
	for _, sw := range d.Switches {
		names.Switches = append(names.Switches, sw.Name)
	}
	return names
}

// showNames gives up quietly, as only completion needs them.
func (d *Description) showNames() {
	text, err := json.Marshal(d.nodeNames())
	path := filepath.Join(namesFolder, d.Name)
	_ = errors.Join(err, os.MkdirAll(namesFolder, 0o755), os.Chmod(namesFolder, 0o755), os.WriteFile(path, text, 0o600), os.Chmod(path, 0o644))
}

func hideNames(lab string) {
	_, _ = os.Remove(filepath.Join(namesFolder, lab)), os.Remove(namesFolder) // that stays while it has other labs
}

// VisibleNames lists the labs that anyone can tell are up.
func VisibleNames() []string {
	names := spreadNames()
	files, _ := os.ReadDir(namesFolder) // it is there only while it has some
	for _, file := range files {
		names = append(names, file.Name())
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// VisibleNodes returns the names in a lab, or for "" in the only one. It needs no root, and returns none if there is no such lab.
func VisibleNodes(lab string) (names NodeNames) {
	if all := VisibleNames(); lab == "" && len(all) == 1 {
		lab = all[0]
	}
	if checkName(lab) != nil {
		return names
	} else if r, err := loadRecord(spreadFolder(lab)); err == nil {
		return r.nodeNames()
	}
	text, _ := os.ReadFile(filepath.Join(namesFolder, lab))
	_ = json.Unmarshal(text, &names)
	return names
}
