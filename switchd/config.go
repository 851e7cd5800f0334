package switchd

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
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
	// MaxWorkers is the largest number of worker threads.
	MaxWorkers = 64
	// maxCPU is the highest CPU that a worker can be pinned to.
	maxCPU = 1023

	defaultKeepalive = 100 * time.Millisecond
	// defaultMergeWindow lets a full burst form at 1 Gbit/s. It is also the longest that GRO holds a segment.
	defaultMergeWindow = time.Millisecond
	maxMergeWindow     = 10 * time.Millisecond
)

// Config says what a switchd runs, and how.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	// Service has the address of the service to report to, or of each of its replicas. It may be empty.
	Service []string

	// IsPartial says that this switchd runs only the switches in Switches, and that other machines run the rest.
	IsPartial bool
	// Switches has indexes into Topology.Switches.
	Switches []int
	// Routers has the network namespace of each Linux router, by the index of its switch. The kernel forwards for
	// such a switch, and switchd models its links. switchd also sets its routes, unless it has external routing.
	Routers map[int]string

	// Ports are the switch ports that are attached to interfaces.
	Ports []Port
	// PortsNamespace is the network namespace of those interfaces, or "" for switchd's own.
	PortsNamespace string
	// Tunnels carry the links that lead to other machines.
	Tunnels []Tunnel
	// Peers are the addresses of the other switchds that run this topology.
	Peers []netip.Addr
	// PeerKey is the GRE key of the keepalives to and from the peers.
	PeerKey uint32

	Tuning
	// SettingsFile is the file that keeps faults and link settings across a restart, or "" for none.
	SettingsFile string
	// PlannedMACs says that hosts have the MAC addresses that the topology assigns, so switches need no ARP or NDP.
	PlannedMACs bool
	// BackPressure slows each host to the rate of its own link, which then neither drops nor marks.
	// Every host that is not external must then have a macvlan: on its offloaded port, or on the other end of its
	// port's veth, which must be in the ports' namespace too.
	BackPressure bool
	// HostCongestion is the TCP congestion control of the hosts whose routes switchd keeps up, or "" for the default.
	HostCongestion string
}

// Runs reports whether this switchd runs the switch with the given index.
func (c *Config) Runs(sw int) bool { return !c.IsPartial || slices.Contains(c.Switches, sw) }

// Tuning holds the settings that say how a topology is run.
type Tuning struct {
	// Scale divides rates and multiplies time constants.
	Scale int
	// Workers is the number of threads that forward frames.
	Workers int
	// CPUs pins worker i to CPUs[i]. If it is empty, no worker is pinned.
	CPUs []int
	// BusyPoll makes idle workers spin instead of sleeping.
	BusyPoll bool
	// KeepAwake stops the machine's idle CPUs from sleeping.
	KeepAwake bool
	// Mode is the fastest AF_XDP mode to try.
	Mode xsk.Mode
	// MergeWindow is the most model time that the segments of a burst to an offloaded port may span.
	MergeWindow time.Duration
	// Balance is what the switches do about congestion.
	Balance dataplane.Balance
	// Balancing says how the switches measure congestion.
	Balancing balance.Settings
	// Encapsulation is the format of the tunnels' packets.
	Encapsulation underlay.Encapsulation
	// Keepalive is the time between two keepalives to a peer. It is not scaled.
	Keepalive time.Duration
}

// Modes lists the values of Tuning.Mode, fastest first.
var Modes = []xsk.Mode{xsk.ZeroCopy, xsk.Native, xsk.Generic}

// Complete gives each setting that is zero its default, and checks all settings.
func (t *Tuning) Complete() error {
	t.Workers = cmp.Or(t.Workers, len(t.CPUs), 1)
	t.Scale = cmp.Or(t.Scale, 1)
	t.Mode = cmp.Or(t.Mode, xsk.ZeroCopy)
	t.Balance = cmp.Or(t.Balance, dataplane.BalanceOff)
	t.Encapsulation = cmp.Or(t.Encapsulation, underlay.GRE)
	t.MergeWindow = cmp.Or(t.MergeWindow, defaultMergeWindow)
	t.Keepalive = cmp.Or(t.Keepalive, defaultKeepalive)

	switch {
	case t.Keepalive < time.Millisecond || t.Keepalive > time.Minute:
		return input.Errorf("keepalive %v must be from 1ms to 1m", t.Keepalive)
	case t.Scale < 1 || t.Scale > graph.MaxScale:
		return input.Errorf("scale %d must be from 1 to %d", t.Scale, graph.MaxScale)
	case t.Workers < 1 || t.Workers > MaxWorkers:
		return input.Errorf("workers %d must be from 1 to %d", t.Workers, MaxWorkers)
	case len(t.CPUs) > 0 && len(t.CPUs) != t.Workers:
		return input.Errorf("%d CPUs are given for %d workers: give one for each", len(t.CPUs), t.Workers)
	case slices.ContainsFunc(t.CPUs, func(cpu int) bool { return cpu < 0 || cpu > maxCPU }):
		return input.Errorf("CPUs %v must be from 0 to %d", t.CPUs, maxCPU)
	}
	return cmp.Or(checkMergeWindow(t.MergeWindow), balance.Check(t.Balancing))
}

// ParseMergeWindow reads a value of Tuning.MergeWindow.
func ParseMergeWindow(text string) (time.Duration, error) {
	window, err := units.ParseDuration(text)
	if err != nil {
		return 0, err
	}
	return window, checkMergeWindow(window)
}

func checkMergeWindow(window time.Duration) error {
	if window <= 0 || window > maxMergeWindow {
		return input.Errorf("the merge window %v must be from 1ns, which in effect merges nothing, to %v",
			window, maxMergeWindow)
	}
	return nil
}

// LoadConfig reads and checks a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (c Config, err error) {
	var wiring wiringSections
	fields := yamldoc.Fields{
		"topology":      yamldoc.Into(&c.Topology, file.LoadTopology),
		"service":       daemon.List(&c.Service, daemon.ParseAddress),
		"memory":        file.Path(&c.SettingsFile),
		"planned_macs":  yamldoc.Bool(&c.PlannedMACs),
		"back_pressure": yamldoc.Bool(&c.BackPressure),

		"host_congestion": yamldoc.String(&c.HostCongestion),

		"switches":    yamldoc.Keep(&wiring.switches),
		"routers":     yamldoc.Keep(&wiring.routers),
		"ports":       yamldoc.Keep(&wiring.ports),
		"tunnels":     yamldoc.Keep(&wiring.tunnels),
		"ports_netns": yamldoc.String(&c.PortsNamespace),
		"peers":       daemon.List(&c.Peers, underlay.ParseAddress),
		"peer_key":    yamldoc.Int(&c.PeerKey, "key", 0, math.MaxUint32),

		"scale":         yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale),
		"workers":       yamldoc.Int(&c.Workers, "workers", 1, MaxWorkers),
		"cpus":          func(list yamldoc.Node) error { return list.Each(c.readCPU) },
		"busy_poll":     yamldoc.Bool(&c.BusyPoll),
		"keep_awake":    yamldoc.Bool(&c.KeepAwake),
		"mode":          yamldoc.Choice(&c.Mode, "mode", Modes...),
		"merge_window":  yamldoc.Into(&c.MergeWindow, ParseMergeWindow),
		"balance":       yamldoc.Choice(&c.Balance, "balance setting", dataplane.Balances...),
		"encapsulation": yamldoc.Choice(&c.Encapsulation, "encapsulation", underlay.Encapsulations...),
		"keepalive":     yamldoc.Into(&c.Keepalive, units.ParseDuration),
	}
	root, err := c.Read(file, r, "switchd", balance.AddFields(&c.Balancing, fields))
	switch {
	case err != nil:
		return c, err
	case c.Topology == nil:
		return c, root.Errorf(`the topology is missing: add "topology:" with a file or a preset`)
	case len(c.Service) > 0 && c.Key == "":
		return c, root.Errorf("the service takes only enrolled switches: " +
			"add \"key:\" with a file from `volur enrol switch`")
	}

	if err := c.readWiring(wiring, root); err != nil {
		return c, err
	}
	return c, root.Place(c.Complete())
}

func (c *Config) readCPU(n yamldoc.Node) error {
	var cpu int
	err := yamldoc.Int(&cpu, "CPU", 0, maxCPU)(n)
	c.CPUs = append(c.CPUs, cpu)
	return err
}

// YAML returns the text of a config file for c that takes its topology from the given file.
func (c *Config) YAML(topologyFile string) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "%s", c.Config.YAML())
	fmt.Fprintf(&b, "topology: %q\n", topologyFile)
	fmt.Fprintf(&b, "planned_macs: %t\n", c.PlannedMACs)
	fmt.Fprintf(&b, "back_pressure: %t\n", c.BackPressure)
	fmt.Fprintf(&b, "host_congestion: %q\n", c.HostCongestion)
	fmt.Fprintf(&b, "service: %s\n", daemon.ListYAML(c.Service))
	fmt.Fprintf(&b, "balance: %s\n%s", c.Balance, balance.YAML(c.Balancing))
	fmt.Fprintf(&b, "scale: %d\n", c.Scale)
	fmt.Fprintf(&b, "workers: %d\n", c.Workers)
	fmt.Fprintf(&b, "busy_poll: %t\n", c.BusyPoll)
	fmt.Fprintf(&b, "keep_awake: %t\n", c.KeepAwake)
	fmt.Fprintf(&b, "mode: %s\n", c.Mode)
	fmt.Fprintf(&b, "merge_window: %dns\n", c.MergeWindow)
	b.WriteString("cpus:\n")
	for _, cpu := range c.CPUs {
		fmt.Fprintf(&b, "  - %d\n", cpu)
	}
	fmt.Fprintf(&b, "ports_netns: %q\n", c.PortsNamespace)
	fmt.Fprintf(&b, "encapsulation: %s\n", c.Encapsulation)
	fmt.Fprintf(&b, "peer_key: %d\n", c.PeerKey)
	fmt.Fprintf(&b, "keepalive: %dns\n", c.Keepalive)
	fmt.Fprintf(&b, "peers: %s\n", daemon.ListYAML(c.Peers))
	if c.SettingsFile != "" {
		fmt.Fprintf(&b, "memory: %q\n", c.SettingsFile)
	}
	c.writeWiring(&b)
	return b.Bytes()
}
