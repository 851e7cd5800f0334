// Package format reads and writes topology files. It reads Volur's YAML, containerlab's YAML, GraphML and HPCC's text
// format, and writes Volur's YAML.
//
// This package is not part of Volur's public API, and may change in any release.
package format

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

// Load returns the preset that spec names, or else reads the file that it names.
func Load(spec string) (*graph.Topology, error) {
	if t, err := graph.Preset(spec); t != nil || err != nil {
		return t, err
	}
	file, err := os.Open(spec)
	if errors.Is(err, fs.ErrNotExist) {
		presets := strings.Join(graph.PresetNames, ", ")
		return nil, input.Errorf("%q is neither a file nor a preset: give a path or one of %s", spec, presets)
	}
	if err != nil {
		return nil, input.Errorf("cannot read the topology: %w", err)
	}
	defer file.Close()
	return Read(spec, file)
}

// Read parses a topology, and tells its format from its content. Errors use file as the name of r. A topology that has
// no name of its own is named after the file.
func Read(file string, r io.Reader) (*graph.Topology, error) {
	text, err := textfile.ReadAll(file, r)
	switch {
	case err != nil:
		return nil, err
	case textfile.IsXML(text):
		return readGraphML(file, text)
	case isHPCC(text):
		return readHPCC(file, text)
	}

	root, err := yamldoc.Read(file, bytes.NewReader(text))
	if err != nil {
		if bytes.Contains(text, []byte("{{")) {
			return nil, input.Errorf("%w. If it is a template, give the file that containerlab makes of it", err)
		}
		return nil, err
	}

	// Among topology files, only containerlab's have a key "topology".
	switch topology := root.Value("topology"); {
	case root.IsScalar():
		return nil, root.Errorf(`this is not a topology that Volur reads: ` +
			`give Volur's YAML (which begins with "version: 1"), containerlab's YAML, GraphML, ` +
			`or HPCC's text (which begins with the numbers of nodes, switches and links)`)
	case !topology.Given():
		return readYAML(file, root)
	case topology.IsScalar():
		return nil, topology.Errorf(
			"this file names a topology, like an experiment or a daemon's config: give that topology itself")
	}
	return readContainerlab(file, root)
}

// defaultName returns the name of a file without its folder and its extensions.
func defaultName(file string) string {
	name, _, _ := strings.Cut(path.Base(file), ".")
	return name
}
