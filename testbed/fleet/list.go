// Package fleet is the machines that one lab is spread over: their list, the placing of nodes on them, and SSH.
package fleet

import (
	"bytes"
	"cmp"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/switchd/underlay"
)

const (
	// Version is that of the YAML list.
	Version = 1

	mostMachines = 4096
)

// Machine is one that can run part of a lab.
type Machine struct {
	Name string `json:"name"`
	// Host is as ssh takes it, perhaps with a user. Port is 0 to leave that to ssh.
	Host string `json:"ssh"`
	Port int    `json:"port,omitempty"`
	// Users are those that a manifest lets log in.
	Users []string `json:"users,omitempty"`
	// Address is that of its tunnels. Without one, it is the address that SSH reaches, or that of MAC.
	Address netip.Addr `json:"address,omitzero"`
	// MAC picks the interface for tunnels. It must not be the one with Control, the address of CloudLab's control network.
	MAC     string     `json:"mac,omitempty"`
	Control netip.Addr `json:"control,omitzero"`
	// Nodes are the names or patterns of those that are pinned to it.
	Nodes []string `json:"nodes,omitempty"`
}

// List is a file of machines.
type List struct {
	Machines []Machine `json:"machines"`
	// Skipped says which of a manifest's nodes are no such machines, and why.
	Skipped       []string               `json:"skipped"`
	Encapsulation underlay.Encapsulation `json:"encapsulation"`
	// Keepalive is 0 for the default.
	Keepalive time.Duration `json:"keepalive_ns,omitempty"`
	// SSHConfig is a file to use in place of the user's own.
	SSHConfig string `json:"ssh_config,omitempty"`
}

// Load reads a YAML list or a CloudLab manifest, and tells them apart by their content.
func Load(path string) (*List, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, input.Errorf("cannot read the machines: %w", err)
	}
	defer file.Close()
	return read(path, file)
}

func read(path string, r io.Reader) (l *List, err error) {
	text, err := textfile.ReadAll(path, r)
	if err != nil {
		return nil, err
	} else if textfile.IsXML(text) {
		return readManifest(path, text)
	}
	return readList(path, text)
}

func readList(path string, text []byte) (*List, error) {
	root, err := yamldoc.Read(path, bytes.NewReader(text))
	if err == nil {
		err = root.CheckVersion(Version)
	}
	if err != nil {
		return nil, err
	}
	l := &List{Skipped: []string{}, Encapsulation: underlay.GRE}
	err = root.Fields(yamldoc.Fields{
		"version": yamldoc.Skip, "machines": func(list yamldoc.Node) error { return list.Each(l.readMachine) },
		"encapsulation": yamldoc.Choice(&l.Encapsulation, "encapsulation", underlay.Encapsulations...),
		"keepalive":     yamldoc.Into(&l.Keepalive, units.ParseDuration),
		"ssh_config": yamldoc.Into(&l.SSHConfig, func(config string) (string, error) {
			if filepath.IsAbs(config) {
				return config, nil
			}
			return filepath.Abs(filepath.Join(filepath.Dir(path), config))
		}),
	})
	if err == nil && len(l.Machines) == 0 {
		err = root.Errorf(`no machine is listed: add some under "machines:", like "- me@198.51.100.1"`)
	}
	return l, err
}

func (l *List) readMachine(n yamldoc.Node) (err error) {
	var m Machine
	if n.IsScalar() {
		m.Host, err = n.Text()
	} else {
		err = n.Fields(yamldoc.Fields{
			"name": yamldoc.String(&m.Name), "ssh": yamldoc.String(&m.Host), "port": yamldoc.Int(&m.Port, "port", 1, 1<<16-1),
			"address": yamldoc.Into(&m.Address, underlay.ParseAddress), "nodes": yamldoc.Strings(&m.Nodes),
		})
	}
	m.Host = cmp.Or(m.Host, m.Name)
	if m.Host == "" && m.Address.IsValid() {
		m.Host = m.Address.String()
	}
	if host, port, hasPort := strings.Cut(m.Host, ":"); err == nil && hasPort && !strings.Contains(port, ":") {
		m.Host = host
		m.Port, err = units.ParseInt("port", port, 1, 1<<16-1)
	}
	m.Name = cmp.Or(m.Name, m.Host[strings.LastIndexByte(m.Host, '@')+1:])
	return cmp.Or(err, l.add(m))
}

// plainName keeps a name from being taken for an option of ssh's, or from meaning something to a shell.
var plainName = regexp.MustCompile(`^(\w[\w.-]*@)?\w[\w.:-]*$`)

func (l *List) add(m Machine) error {
	switch {
	case len(l.Machines) == mostMachines:
		return input.Errorf("there are over %d machines: list fewer", mostMachines)
	case !plainName.MatchString(m.Host):
		return input.Errorf("ssh cannot reach %q: write it like me@pc1.example.net, or give a name from your ssh config", m.Host)
	case !plainName.MatchString(m.Name):
		return input.Errorf("%q cannot name a machine: use letters, digits, ., - and _", m.Name)
	case slices.ContainsFunc(l.Machines, func(other Machine) bool {
		return other.Name == m.Name || other.Host == m.Host && other.Port == m.Port || m.Address.IsValid() && other.Address == m.Address
	}):
		return input.Errorf("another machine has the name, the login or the address of %s: give each its own", m.Name)
	}
	l.Machines = append(l.Machines, m)
	return nil
}
