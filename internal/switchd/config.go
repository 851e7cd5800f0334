package switchd

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"volur/internal/daemon"
	"volur/internal/dataplane"
	"volur/internal/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/topo/balance"
	"volur/internal/topo/graph"
	"volur/internal/yamldoc"
)

const (
	// MaxWorkers is the most worker threads.
	MaxWorkers = 64
	// MaxCPU is the highest CPU that a worker can be pinned to.
	MaxCPU = 1023
)

// Config is what a switchd runs.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	// Service is the address of the state service to report to, if any.
	Service string
	Ports   []Port
	Tuning
	// PlannedMACs says that hosts have the MAC addresses of the address plan, so none need be asked for.
	PlannedMACs bool
}

// Tuning is how a topology is run.
type Tuning struct {
	// Scale divides rates and multiplies time constants.
	Scale   int
	Workers int
	// CPUs pins worker i to CPUs[i], if there are any.
	CPUs     []int
	BusyPoll bool
	// Mode is the best AF_XDP mode to try.
	Mode xsk.Mode
	// Balance is what the switches do about congestion.
	Balance   dataplane.Balance
	Balancing balance.Settings
}

// Port gives the switch port that sends in direction Out an interface.
type Port struct {
	Out       graph.Direction
	Interface string
}

// Modes lists the values of Tuning.Mode.
var Modes = []xsk.Mode{xsk.ZeroCopy, xsk.Native, xsk.Generic}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (c Config, err error) {
	var ports yamldoc.Node
	root, err := c.Read(file, r, "switchd", c.Balancing.AddFields(yamldoc.Fields{
		"topology": yamldoc.Into(&c.Topology, file.LoadTopology), "service": yamldoc.Into(&c.Service, daemon.ParseAddress),
		"ports": yamldoc.Keep(&ports), "planned_macs": yamldoc.Bool(&c.PlannedMACs),
		"scale": yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale), "workers": yamldoc.Int(&c.Workers, "workers", 1, MaxWorkers),
		"busy_poll": yamldoc.Bool(&c.BusyPoll), "mode": yamldoc.Choice(&c.Mode, "mode", Modes...),
		"cpus": func(list yamldoc.Node) error {
			return list.Each(func(n yamldoc.Node) error {
				c.CPUs = append(c.CPUs, 0)
				return yamldoc.Int(&c.CPUs[len(c.CPUs)-1], "CPU", 0, MaxCPU)(n)
			})
		},
		"balance": yamldoc.Choice(&c.Balance, "way to balance", dataplane.Balances...),
	}))
	switch {
	case err != nil:
		return c, err
	case c.Topology == nil:
		return c, root.Errorf("the topology is missing: add \"topology:\" with a file or a preset")
	case c.Service != "" && c.Key == "":
		return c, root.Errorf("the service takes only enrolled switches: add \"key:\" with a file from `volur enrol switch`")
	}
	if err := c.readPorts(ports, root); err != nil {
		return c, err
	}
	return c, root.Place(c.Complete())
}

// Complete fills in what was left zero, and checks the rest.
func (t *Tuning) Complete() error {
	if t.Workers == 0 {
		t.Workers = max(1, len(t.CPUs))
	}
	if t.Scale == 0 {
		t.Scale = 1
	}
	if t.Mode == "" {
		t.Mode = xsk.ZeroCopy
	}
	if t.Balance == "" {
		t.Balance = dataplane.BalanceOff
	}
	switch {
	case t.Scale < 1 || t.Scale > graph.MaxScale:
		return input.Errorf("scale %d must be from 1 to %d", t.Scale, graph.MaxScale)
	case t.Workers < 1 || t.Workers > MaxWorkers:
		return input.Errorf("workers %d must be from 1 to %d", t.Workers, MaxWorkers)
	case len(t.CPUs) > 0 && len(t.CPUs) != t.Workers:
		return input.Errorf("%d CPUs are given for %d workers: give one for each", len(t.CPUs), t.Workers)
	case slices.ContainsFunc(t.CPUs, func(cpu int) bool { return cpu < 0 || cpu > MaxCPU }):
		return input.Errorf("CPUs %v must be from 0 to %d", t.CPUs, MaxCPU)
	}
	return t.Balancing.Check()
}

func (c *Config) readPorts(list, root yamldoc.Node) error {
	t := c.Topology
	plugged, used := map[graph.Direction]bool{}, map[string]bool{}
	err := list.Each(func(n yamldoc.Node) error {
		port, err := readPort(n, t)
		if err != nil {
			return err
		}
		if plugged[port.Out] || used[port.Interface] {
			return input.Errorf("this port or the interface %q is listed twice: remove one", port.Interface)
		}
		plugged[port.Out], used[port.Interface], c.Ports = true, true, append(c.Ports, port)
		return nil
	})
	if err != nil {
		return err
	}
	for _, sw := range t.Switches {
		for _, port := range sw.Ports {
			if !plugged[port.Out()] && (port.Peer.IsHost || plugged[port.Out().Reversed()]) {
				return root.Errorf("a port has no interface: add {switch: %s, to: %s, interface: …} under ports", sw.Name, t.NodeName(port.Peer.Node))
			}
		}
	}
	return nil
}

func readPort(n yamldoc.Node, t *graph.Topology) (Port, error) {
	var sw, to, name string
	if err := n.Fields(yamldoc.Fields{"switch": yamldoc.String(&sw), "to": yamldoc.String(&to), "interface": yamldoc.String(&name)}); err != nil {
		return Port{}, err
	}
	if sw == "" || to == "" || name == "" {
		return Port{}, input.Errorf("a port needs all of switch, to and interface")
	}
	if _, err := t.Switch(sw); err != nil {
		return Port{}, err
	}
	directions, err := t.Between(sw, to)
	if err != nil {
		return Port{}, err
	}
	if len(directions) > 1 {
		return Port{}, input.Errorf("%d links join %s and %s: pick one, as in %q", len(directions), sw, to, graph.WithParallel(to, 1))
	}
	return Port{directions[0], name}, nil
}

// YAML writes a config file that names the given topology file.
func (c *Config) YAML(topologyFile string) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "%stopology: %q\nplanned_macs: %t\n", c.Config.YAML(), topologyFile, c.PlannedMACs)
	if c.Service != "" {
		fmt.Fprintf(&b, "service: %q\n", c.Service)
	}
	fmt.Fprintf(&b, "balance: %s\n%s", c.Balance, c.Balancing.YAML())
	fmt.Fprintf(&b, "scale: %d\nworkers: %d\nbusy_poll: %t\nmode: %s\ncpus:\n", c.Scale, c.Workers, c.BusyPoll, c.Mode)
	for _, cpu := range c.CPUs {
		fmt.Fprintf(&b, "  - %d\n", cpu)
	}
	b.WriteString("ports:\n")
	for _, port := range c.Ports {
		link := &c.Topology.Links[port.Out.Link]
		from, to := c.Topology.Ends(port.Out)
		fmt.Fprintf(&b, "  - {switch: %q, to: %q, interface: %q}\n", from, graph.WithParallel(to, link.Parallel), port.Interface)
	}
	return b.Bytes()
}
