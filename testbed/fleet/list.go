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
	// listVersion is the format version of a YAML list of machines.
	listVersion = 1

	maxMachines = 4096
	maxPort     = 1<<16 - 1
)

// Machine is a computer that can run a part of a lab.
type Machine struct {
	Name string `json:"name"`
	// Host is the destination to give to ssh, such as "pc1" or "me@pc1.example.net".
	Host string `json:"ssh"`
	// Port is the SSH port, or 0 to let ssh choose.
	Port int `json:"port,omitempty"`
	// Users are the users that a CloudLab manifest allows to log in.
	Users []string `json:"users,omitempty"`
	// Address is the machine's end of its tunnels. If it is not set, the machine uses the address of the interface
	// that MAC picks, or else the address that SSH connects to.
	Address netip.Addr `json:"address,omitzero"`
	// MAC picks the interface for tunnels.
	MAC string `json:"mac,omitempty"`
	// Control is the machine's address on CloudLab's control network, whose interface must carry no tunnels.
	Control netip.Addr `json:"control,omitzero"`
	// Nodes are names or patterns of the hosts and switches that are pinned to the machine.
	Nodes []string `json:"nodes,omitempty"`
}

// List is the content of a YAML list of machines or of a CloudLab manifest.
type List struct {
	Machines []Machine `json:"machines"`
	// Skipped names the nodes of a manifest that cannot run a part of a lab, each with the reason.
	Skipped []string `json:"skipped"`
	// Encapsulation is how the tunnels between the machines wrap frames.
	Encapsulation underlay.Encapsulation `json:"encapsulation"`
	// Keepalive is the time between two keepalives, or 0 for the default.
	Keepalive time.Duration `json:"keepalive_ns,omitempty"`
	// SSHConfig is a config file for ssh to use in place of the user's own.
	SSHConfig string `json:"ssh_config,omitempty"`
	// LAN names the link of a manifest that the tunnels use. OtherLANs describes the links that they could use instead.
	LAN       string   `json:"lan,omitzero"`
	OtherLANs []string `json:"other_lans,omitzero"`

	// skips is what Skipped puts in words.
	skips []skip
}

// Load reads a YAML list or a CloudLab manifest. It tells them apart by their content.
// Of a manifest it takes the machines on the LAN with a name, or for "" those on the largest LAN.
func Load(path, lanName string) (*List, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, input.Errorf("cannot read the machines: %w", err)
	}
	defer file.Close()
	return read(path, file, lanName)
}

func read(path string, r io.Reader, lanName string) (*List, error) {
	text, err := textfile.ReadAll(path, r)
	if err != nil {
		return nil, err
	}
	if textfile.IsXML(text) {
		return readManifest(path, text, lanName)
	}
	if lanName != "" {
		return nil, input.Errorf("%s is no manifest, and so has no LAN %q: "+
			`name no LAN, and give each machine its "address:" on that network`, path, lanName)
	}
	return readYAML(path, text)
}

func newList() *List {
	return &List{Skipped: []string{}, Encapsulation: underlay.GRE}
}

func readYAML(path string, text []byte) (*List, error) {
	root, err := yamldoc.Read(path, bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	if err := root.CheckVersion(listVersion); err != nil {
		return nil, err
	}

	// A relative path in the list starts at the list's folder.
	absolutePath := func(file string) (string, error) {
		if filepath.IsAbs(file) {
			return file, nil
		}
		return filepath.Abs(filepath.Join(filepath.Dir(path), file))
	}
	l := newList()
	err = root.Fields(yamldoc.Fields{
		"version":       yamldoc.Skip,
		"machines":      func(machines yamldoc.Node) error { return machines.Each(l.readMachine) },
		"encapsulation": yamldoc.Choice(&l.Encapsulation, "encapsulation", underlay.Encapsulations...),
		"keepalive":     yamldoc.Into(&l.Keepalive, units.ParseDuration),
		"ssh_config":    yamldoc.Into(&l.SSHConfig, absolutePath),
	})
	if err == nil && len(l.Machines) == 0 {
		err = root.Errorf(`no machine is listed: add some under "machines:", such as "- me@198.51.100.1"`)
	}
	return l, err
}

// readMachine adds one entry of "machines:", which is either an SSH destination or a map of settings.
func (l *List) readMachine(entry yamldoc.Node) (err error) {
	var m Machine
	if entry.IsScalar() {
		m.Host, err = entry.Text()
	} else {
		err = entry.Fields(yamldoc.Fields{
			"name":    yamldoc.String(&m.Name),
			"ssh":     yamldoc.String(&m.Host),
			"port":    yamldoc.Int(&m.Port, "port", 1, maxPort),
			"address": yamldoc.Into(&m.Address, underlay.ParseAddress),
			"nodes":   yamldoc.Strings(&m.Nodes),
		})
	}
	if err != nil {
		return err
	}
	if err := m.fillDefaults(); err != nil {
		return err
	}
	return l.add(m)
}

// fillDefaults derives the SSH destination and the name from each other, and splits a port off the destination.
func (m *Machine) fillDefaults() (err error) {
	m.Host = cmp.Or(m.Host, m.Name)
	if m.Host == "" && m.Address.IsValid() {
		m.Host = m.Address.String()
	}

	// With more than one colon, the destination is an IPv6 address and has no port.
	if strings.Count(m.Host, ":") == 1 {
		host, port, _ := strings.Cut(m.Host, ":")
		m.Host = host
		m.Port, err = units.ParseInt("port", port, 1, maxPort)
	}

	hostWithoutUser := m.Host[strings.LastIndexByte(m.Host, '@')+1:]
	m.Name = cmp.Or(m.Name, hostWithoutUser)
	return err
}

// safeName matches names that ssh cannot mistake for an option, and that have no special meaning to a shell.
var safeName = regexp.MustCompile(`^(\w[\w.-]*@)?\w[\w.:-]*$`)

// add checks a machine and appends it to the list.
func (l *List) add(m Machine) error {
	switch {
	case len(l.Machines) == maxMachines:
		return input.Errorf("there are over %d machines: list fewer", maxMachines)
	case !safeName.MatchString(m.Host):
		return input.Errorf(
			"ssh cannot reach %q: write it like me@pc1.example.net, or give a name from your ssh config", m.Host)
	case !safeName.MatchString(m.Name):
		return input.Errorf("%q cannot name a machine: use letters, digits, ., - and _", m.Name)
	case slices.ContainsFunc(l.Machines, m.clashesWith):
		return input.Errorf("another machine has the name, the login or the address of %s: give each its own", m.Name)
	}
	l.Machines = append(l.Machines, m)
	return nil
}

// clashesWith reports whether two machines share a name, a login or an address.
func (m *Machine) clashesWith(other Machine) bool {
	sameLogin := m.Host == other.Host && m.Port == other.Port
	sameAddress := m.Address.IsValid() && m.Address == other.Address
	return m.Name == other.Name || sameLogin || sameAddress
}
