package experiment

import (
	"bytes"
	"io"
	"path/filepath"
	"strings"

	"volur/internal/input/textfile"
	"volur/internal/input/units"
	"volur/testbed/workload"
	"volur/topo/format"
	"volur/topo/graph"
)

// files reads those that an experiment names, once each.
type files struct {
	folder       string
	machines     string // takes the place of the one that the experiment names
	loadTopology func(path string) (*graph.Topology, error)
	loadSizes    func(path string, unit workload.Unit) (workload.Sizes, []string, error)

	topologies map[string]*graph.Topology
	sizes      map[[2]string]workload.Sizes
	warnings   []string
}

func newFiles(folder string) *files {
	return &files{folder: folder, loadTopology: format.Load, loadSizes: workload.Load, topologies: map[string]*graph.Topology{}, sizes: map[[2]string]workload.Sizes{}}
}

func (f *files) beside(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(f.folder, path)
}

func (f *files) topology(spec string) (t *graph.Topology, err error) {
	t = f.topologies[spec]
	if t == nil {
		t, err = graph.Preset(spec)
	}
	if t == nil && err == nil {
		t, err = f.loadTopology(f.beside(spec))
	}
	f.topologies[spec] = t
	return t, err
}

// sizesOf takes one size for all flows, a built-in name or a file.
func (f *files) sizesOf(spec string, unit workload.Unit) (workload.Sizes, error) {
	if size, err := units.ParseSize(spec); err == nil && size > 0 {
		return workload.Fixed(float64(size)), nil
	}
	if workload.BuiltIn(spec) == nil {
		spec = f.beside(spec)
	}
	key := [2]string{spec, string(unit)}
	if f.sizes[key] != nil {
		return f.sizes[key], nil
	}
	sizes, warnings, err := f.loadSizes(spec, unit)
	f.sizes[key] = sizes
	f.warnings = append(f.warnings, warnings...)
	return sizes, err
}

// textOf returns a file that YAML has accepted as UTF-8 with plain line ends.
func textOf(data []byte) string {
	text, _ := io.ReadAll(textfile.Decoded(bytes.NewReader(data))) // memory cannot fail
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}
