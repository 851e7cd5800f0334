package experiment

import (
	"path/filepath"

	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/testbed/workload"
	"volur/topo/format"
	"volur/topo/graph"
)

// A fileLoader loads the files that an experiment refers to. It loads each only once, however many points
// of the sweep use it.
type fileLoader struct {
	// folder is the experiment file's own folder, which relative paths start from.
	folder    string
	overrides Overrides

	// Tests replace these two functions.
	loadTopology func(path string) (*graph.Topology, error)
	loadSizes    func(path string, unit workload.Unit) (workload.Sizes, []string, error)

	topologyCache map[string]*graph.Topology
	sizesCache    map[sizesKey]workload.Sizes
	warnings      []string
}

type sizesKey struct {
	spec string
	unit workload.Unit
}

func newFileLoader(folder string) *fileLoader {
	return &fileLoader{
		folder:        folder,
		loadTopology:  format.Load,
		loadSizes:     workload.LoadSizes,
		topologyCache: map[string]*graph.Topology{},
		sizesCache:    map[sizesKey]workload.Sizes{},
	}
}

// resolve turns a path in the experiment file into one that can be opened.
func (l *fileLoader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(l.folder, path)
}

// inlineTopology reads a topology that is written in the experiment file.
func (l *fileLoader) inlineTopology(n yamldoc.Node) (*graph.Topology, error) {
	// The topology is not named after the experiment's file, because a run's digest covers the name.
	return format.ReadInline(filepath.Join(l.folder, "inline"), n)
}

// topology returns the topology for spec, which is a preset or a file.
func (l *fileLoader) topology(spec string) (*graph.Topology, error) {
	if t := l.topologyCache[spec]; t != nil {
		return t, nil
	}
	t, err := graph.Preset(spec)
	if t == nil && err == nil { // spec is not a preset
		t, err = l.loadTopology(l.resolve(spec))
	}
	l.topologyCache[spec] = t
	return t, err
}

// sizes returns the flow sizes for spec, which is one size for all flows, a built-in distribution or a file.
func (l *fileLoader) sizes(spec string, unit workload.Unit) (workload.Sizes, error) {
	if size, err := units.ParseSize(spec); err == nil && size > 0 {
		return workload.Fixed(float64(size)), nil
	}
	if workload.BuiltIn(spec) == nil {
		spec = l.resolve(spec)
	}

	key := sizesKey{spec, unit}
	if sizes := l.sizesCache[key]; sizes != nil {
		return sizes, nil
	}
	sizes, warnings, err := l.loadSizes(spec, unit)
	l.sizesCache[key] = sizes
	l.warnings = append(l.warnings, warnings...)
	return sizes, err
}
