// Package format reads and writes topology files.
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
		return nil, input.Errorf("%q is no file and no preset: give a path or one of %s", spec, strings.Join(graph.PresetNames, ", "))
	}
	if err != nil {
		return nil, input.Errorf("cannot read the topology: %w", err)
	}
	defer file.Close()
	return Read(spec, file)
}

// Read parses a topology in any format, which it tells by the content. Errors call it file, which also names a topology that has no name.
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
	switch inner := root.Value("topology"); {
	case err != nil && bytes.Contains(text, []byte("{{")):
		return nil, input.Errorf("%w. If it is a template, give the file that containerlab makes of it", err)
	case err != nil:
		return nil, err
	case root.IsScalar():
		return nil, root.Errorf("this is no topology that Volur reads: give its own YAML, beginning with \"version: 1\", containerlab's, GraphML, or HPCC's text, beginning with the numbers of nodes, switches and links")
	case inner.Given() && inner.IsScalar():
		return nil, inner.Errorf("this file names a topology, like an experiment or a daemon's config: give that topology itself")
	case inner.Given():
		return readContainerlab(file, root)
	}
	return readYAML(file, root)
}

func nameOf(file string) string {
	name, _, _ := strings.Cut(path.Base(file), ".")
	return name
}
