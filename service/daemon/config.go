// Package daemon holds what switchd, hostd, the agent and the service have in common: the shared keys of their config
// files, and the saving of state across a restart.
//
// This package is not part of Volur's public API, and may change in any release.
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

// formatVersion is the format version of every daemon's config file.
const formatVersion = 1

// Config holds the settings that every daemon has.
type Config struct {
	// Control is the path of the Unix socket on which the daemon answers the volur command.
	Control string
	// Key is the path of the daemon's key file, which `volur enrol` writes.
	Key string
	// Namespace is the network namespace to run in. If it is empty, the daemon stays in the one that it started in.
	Namespace string
	// Metrics is the address that Prometheus scrapes, if any.
	Metrics string
	// Standbys has the addresses of the service's standbys, in the order in which they take over.
	Standbys []string
}

// File is a config file that is being read. Relative paths in it start from its folder.
type File struct {
	// Name is the path of the config file.
	Name string
	// LoadTopology loads the topology that the config names, which is a preset or the path of a file.
	LoadTopology func(spec string) (*graph.Topology, error)
}

// Load opens a config file, and parses it with the function read.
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
		return format.Load(file.Resolve(spec))
	}
	return read(file, r)
}

// Resolve makes a path in the config file count from that file's folder.
func (f File) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.Name), path)
}

// Path returns a reader for a key whose value is a path. The reader stores the resolved path in target.
func (f File) Path(target *string) func(yamldoc.Node) error {
	return yamldoc.Into(target, func(path string) (string, error) { return f.Resolve(path), nil })
}

// Read parses a config file: the common keys into c, and a daemon's own keys with the readers in own. It returns the
// root of the document, so that the caller's errors can name the file and line.
func (c *Config) Read(file File, r io.Reader, daemon string, own yamldoc.Fields) (yamldoc.Node, error) {
	root, err := yamldoc.Read(file.Name, r)
	if err == nil {
		err = root.CheckVersion(formatVersion)
	}
	if err != nil {
		return root, err
	}

	c.Control = file.Resolve(daemon + ".sock")
	fields := yamldoc.Fields{
		"version":  yamldoc.Skip,
		"control":  file.Path(&c.Control),
		"key":      file.Path(&c.Key),
		"netns":    yamldoc.String(&c.Namespace),
		"metrics":  yamldoc.Into(&c.Metrics, ParseAddress),
		"standbys": List(&c.Standbys, ParseAddress),
	}
	maps.Copy(fields, own)
	return root, root.Fields(fields)
}

// YAML returns the first lines of a config file: the version, and the common keys other than metrics.
func (c *Config) YAML() string {
	text := fmt.Sprintf("version: %d\n", formatVersion)
	addIfSet := func(key, value string) {
		if value != "" {
			text += fmt.Sprintf("%s: %q\n", key, value)
		}
	}
	addIfSet("control", c.Control)
	addIfSet("key", c.Key)
	addIfSet("netns", c.Namespace)
	if len(c.Standbys) > 0 {
		text += fmt.Sprintf("standbys: %s\n", ListYAML(c.Standbys))
	}
	return text
}

// List returns a reader for a key that takes one value or a list of values. The reader appends them to target.
func List[T any](target *[]T, parse func(string) (T, error)) func(yamldoc.Node) error {
	return func(list yamldoc.Node) error {
		return list.OneOrEach(func(n yamldoc.Node) error {
			var value T
			err := yamldoc.Into(&value, parse)(n)
			*target = append(*target, value)
			return err
		})
	}
}

// ListYAML formats values as a YAML list that List can read.
func ListYAML[T any](values []T) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(fmt.Sprint(value))
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// ParseAddress checks that text has the form HOST:PORT, and returns it unchanged.
func ParseAddress(text string) (string, error) {
	if _, port, err := net.SplitHostPort(text); err != nil || port == "" {
		return "", input.Errorf("%q is not an address: write it like 192.0.2.1:7400 or [2001:db8::1]:7400", text)
	}
	return text, nil
}
