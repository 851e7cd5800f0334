// Package daemon is what the files of switchd, hostd, the agent and the service have in common.
package daemon

import (
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/topo/format"
	"volur/topo/graph"
)

// formatVersion is that of the config formats.
const formatVersion = 1

// Config is the keys that every daemon has.
type Config struct {
	// Control is the path of the operator's socket.
	Control string
	// Key is the file that `volur enrol` wrote for it.
	Key string
	// Namespace is the network namespace to run in, if not that of the caller.
	Namespace string
	// Metrics is the address that Prometheus scrapes, if any.
	Metrics string
}

// File is where a config is read from. Paths in it count from its folder.
type File struct {
	Name string
	// LoadTopology finds a preset, or a file by such a path.
	LoadTopology func(spec string) (*graph.Topology, error)
}

// Load opens a config file for read.
func Load[C any](path string, read func(File, io.Reader) (C, error)) (config C, err error) {
	r, err := os.Open(path)
	if err != nil {
		return config, input.Errorf("cannot read the config: %w", err)
	}
	defer r.Close()
	file := File{Name: path}
	file.LoadTopology = func(spec string) (*graph.Topology, error) {
		if t, err := graph.Preset(spec); t != nil || err != nil {
			return t, err
		}
		return format.Load(file.Beside(spec))
	}
	return read(file, r)
}

// Beside resolves a path that stands in the file.
func (f File) Beside(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.Name), path)
}

// Path returns a reader of such a path.
func (f File) Path(target *string) func(yamldoc.Node) error {
	return yamldoc.Into(target, func(path string) (string, error) { return f.Beside(path), nil })
}

// Read reads the common keys and a daemon's own, and returns the document for placing errors.
func (c *Config) Read(file File, r io.Reader, daemon string, own yamldoc.Fields) (yamldoc.Node, error) {
	root, err := yamldoc.Read(file.Name, r)
	if err == nil {
		err = root.CheckVersion(formatVersion)
	}
	if err != nil {
		return root, err
	}
	c.Control = file.Beside(daemon + ".sock")
	fields := yamldoc.Fields{"version": yamldoc.Skip, "control": file.Path(&c.Control), "key": file.Path(&c.Key), "netns": yamldoc.String(&c.Namespace)}
	fields["metrics"] = yamldoc.Into(&c.Metrics, ParseAddress)
	maps.Copy(fields, own)
	return root, root.Fields(fields)
}

// YAML writes the common keys, which begin a file.
func (c *Config) YAML() string {
	text := fmt.Sprintf("version: %d\n", formatVersion)
	for _, pair := range [][2]string{{"control", c.Control}, {"key", c.Key}, {"netns", c.Namespace}} {
		if pair[1] != "" {
			text += fmt.Sprintf("%s: %q\n", pair[0], pair[1])
		}
	}
	return text
}

// List returns a reader of one value or a list of them.
func List[T any](target *[]T, parse func(string) (T, error)) func(yamldoc.Node) error {
	return func(list yamldoc.Node) error {
		return list.OneOrEach(func(n yamldoc.Node) error {
			*target = append(*target, *new(T))
			return yamldoc.Into(&(*target)[len(*target)-1], parse)(n)
		})
	}
}

// ListYAML writes what List reads.
func ListYAML[T any](values []T) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(fmt.Sprint(value))
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// ParseAddress checks a HOST:PORT.
func ParseAddress(text string) (string, error) {
	if _, port, err := net.SplitHostPort(text); err != nil || port == "" {
		return "", input.Errorf("%q is not an address: write it like 192.0.2.1:7400 or [2001:db8::1]:7400", text)
	}
	return text, nil
}
