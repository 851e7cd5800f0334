// Package format reads and writes topology files.
package format

import (
	"errors"
	"io/fs"
	"os"
	"strings"

	"volur/internal/input"
	"volur/internal/topo/graph"
)

// Load returns the preset that spec names, or else reads the file that it names.
func Load(spec string) (*graph.Topology, error) {
	if t, err := graph.Preset(spec); t != nil || err != nil {
		return t, err
	}
	file, err := os.Open(spec)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("%q is no file and no preset: give a path or one of %s", spec, strings.Join(graph.PresetNames, ", "))
	}
	if err != nil {
		return nil, input.Errorf("cannot read the topology: %w", err)
	}
	defer file.Close()
	return Read(spec, file)
}
