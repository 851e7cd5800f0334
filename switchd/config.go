package switchd

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"volur/dataplane"
	"volur/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/service/daemon"
	"volur/switchd/underlay"
	"volur/topo/balance"
	"volur/topo/graph"
)

const (
	// MaxWorkers is the most worker threads.
	MaxWorkers = 64
	// highestCPU is the highest CPU that a worker can be pinned to.
	highestCPU = 1023
)

// Config is what a switchd runs.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	// Service has the address of the state service to report to, if any, or of each of its replicas.
	Service []string
	// IsPartial says that it runs only some Switches, by their index, and other machines the rest.
	IsPartial bool
	Switches  []int
	Ports     []Port
	// PortsNamespace has their interfaces, if that is not the switchd's own.
	PortsNamespace string
	Tunnels        []Tunnel
	// Routers has the namespace of each switch that Linux forwards for. switchd sets its routes, and models its links.
	Routers map[int]string
	// Peers are the other switchds of the topology. Keepalives to and from them have PeerKey.
	Peers   []netip.Addr
	PeerKey uint32
	Tuning
	// Memory is the file that keeps faults and link settings over a restart, if any.
	Memory string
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
	// KeepAwake stops the machine's idle CPUs from sleeping.
	KeepAwake bool
	// Mode is the best AF_XDP mode to try.
	Mode xsk.Mode
	// Balance is what the switches do about congestion.
	Balance       dataplane.Balance
	Balancing     balance.Settings
	Encapsulation underlay.Encapsulation
	// Keepalive is the time between two, and is not scaled.
	Keepalive time.Duration
}

// Modes lists the values of Tuning.Mode.
var Modes = []xsk.Mode{xsk.ZeroCopy, xsk.Native, xsk.Generic}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (c Config, err error) {
	var switches, routers, ports, tunnels yamldoc.Node
	root, err := c.Read(file, r, "switchd", balance.AddFields(&c.Balancing, yamldoc.Fields{
		"topology": yamldoc.Into(&c.Topology, file.LoadTopology), "service": daemon.List(&c.Service, daemon.ParseAddress),
		"ports": yamldoc.Keep(&ports), "planned_macs": yamldoc.Bool(&c.PlannedMACs), "memory": file.Path(&c.Memory),
		"scale": yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale), "workers": yamldoc.Int(&c.Workers, "workers", 1, MaxWorkers),
		"busy_poll": yamldoc.Bool(&c.BusyPoll), "keep_awake": yamldoc.Bool(&c.KeepAwake), "mode": yamldoc.Choice(&c.Mode, "mode", Modes...),
		"cpus": func(list yamldoc.Node) error {
			return list.Each(func(n yamldoc.Node) error {
				c.CPUs = append(c.CPUs, 0)
				return yamldoc.Int(&c.CPUs[len(c.CPUs)-1], "CPU", 0, highestCPU)(n)
			})
		},
		"balance":  yamldoc.Choice(&c.Balance, "way to balance", dataplane.Balances...),
		"switches": yamldoc.Keep(&switches), "routers": yamldoc.Keep(&routers), "tunnels": yamldoc.Keep(&tunnels), "ports_netns": yamldoc.String(&c.PortsNamespace),
		"encapsulation": yamldoc.Choice(&c.Encapsulation, "encapsulation", underlay.Encapsulations...),
		"peer_key":      yamldoc.Int(&c.PeerKey, "key", 0, 1<<32-1), "keepalive": yamldoc.Into(&c.Keepalive, units.ParseDuration),
		"peers": daemon.List(&c.Peers, underlay.ParseAddress),
	}))
	switch {
	case err != nil:
		return c, err
	case c.Topology == nil:
		return c, root.Errorf("the topology is missing: add \"topology:\" with a file or a preset")
	case len(c.Service) > 0 && c.Key == "":
		return c, root.Errorf("the service takes only enrolled switches: add \"key:\" with a file from `volur enrol switch`")
	}
	if err := c.readPlugs(switches, routers, ports, tunnels, root); err != nil {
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
	t.Balance = cmp.Or(t.Balance, dataplane.BalanceOff)
	t.Encapsulation = cmp.Or(t.Encapsulation, underlay.GRE)
	t.Keepalive = cmp.Or(t.Keepalive, 100*time.Millisecond)
	switch {
	case t.Keepalive < time.Millisecond || t.Keepalive > time.Minute:
		return input.Errorf("keepalives every %v cannot be: give from 1ms to 1m", t.Keepalive)
	case t.Scale < 1 || t.Scale > graph.MaxScale:
		return input.Errorf("scale %d must be from 1 to %d", t.Scale, graph.MaxScale)
	case t.Workers < 1 || t.Workers > MaxWorkers:
		return input.Errorf("workers %d must be from 1 to %d", t.Workers, MaxWorkers)
	case len(t.CPUs) > 0 && len(t.CPUs) != t.Workers:
		return input.Errorf("%d CPUs are given for %d workers: give one for each", len(t.CPUs), t.Workers)
	case slices.ContainsFunc(t.CPUs, func(cpu int) bool { return cpu < 0 || cpu > highestCPU }):
		return input.Errorf("CPUs %v must be from 0 to %d", t.CPUs, highestCPU)
	}
	return balance.Check(t.Balancing)
}

// YAML writes a config file that names the given topology file.
func (c *Config) YAML(topologyFile string) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "%stopology: %q\nplanned_macs: %t\n", c.Config.YAML(), topologyFile, c.PlannedMACs)
	fmt.Fprintf(&b, "service: %s\n", daemon.ListYAML(c.Service))
	fmt.Fprintf(&b, "balance: %s\n%s", c.Balance, balance.YAML(c.Balancing))
	fmt.Fprintf(&b, "scale: %d\nworkers: %d\nbusy_poll: %t\nkeep_awake: %t\nmode: %s\ncpus:\n", c.Scale, c.Workers, c.BusyPoll, c.KeepAwake, c.Mode)
	for _, cpu := range c.CPUs {
		fmt.Fprintf(&b, "  - %d\n", cpu)
	}
	fmt.Fprintf(&b, "ports_netns: %q\nencapsulation: %s\npeer_key: %d\nkeepalive: %dns\npeers: %s\n", c.PortsNamespace, c.Encapsulation, c.PeerKey, c.Keepalive, daemon.ListYAML(c.Peers))
	if c.Memory != "" {
		fmt.Fprintf(&b, "memory: %q\n", c.Memory)
	}
	c.writePlugs(&b)
	return b.Bytes()
}
