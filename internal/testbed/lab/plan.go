package lab

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"sync"

	"volur/internal/agent"
	"volur/internal/dataplane"
	"volur/internal/dataplane/xsk"
	"volur/internal/hostd"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/internal/service"
	"volur/internal/switchd"
	"volur/internal/topo/balance"
	"volur/internal/topo/forward"
	"volur/internal/topo/graph"
	"volur/internal/underlay"
	"volur/internal/units"
)

// Options are the settings of a new lab. The zero value is fine.
type Options struct {
	// Name defaults to that of the topology.
	Name string
	// Scale divides every rate and multiplies every time constant, so that a small machine keeps up.
	Scale int
	// Rate, like "100Mbit" or "unlimited", replaces that of every link, before Scale.
	Rate string
	// Group replaces every switch's kind of group: "modulo", "weighted" or "resilient".
	Group string
	// Linux has names or patterns, like "agg*", of switches to make Linux routers.
	Linux []string `json:",omitzero"`
	// Wire is how switches are joined: "memory", the default, or "veth".
	Wire string
	// Balance is how flows are spread over paths: "ecmp", the default, "wcmp", "letflow", "volur" or "conga".
	Balance string
	// Balancing has the settings of the last three.
	Balancing balance.Settings `json:",omitzero"`
	// Workers is the number of forwarding threads. The default is one, or one for each of CPUs.
	Workers int
	// CPUs pins the workers.
	CPUs []int
	// BusyPoll has workers spin, for the least latency at the price of their cores.
	BusyPoll bool
	// KeepAwake has the machine's idle CPUs poll while the lab is up. In a VM, that lets it stay faithful at a lower scale.
	KeepAwake bool `json:",omitzero"`
	// Mode is the best AF_XDP mode to try: "zero-copy", the default, "native" or "generic".
	Mode string

	// NoSupervise leaves a daemon that dies dead.
	NoSupervise bool `json:",omitzero"`

	// Machines is a YAML list or a CloudLab manifest of those to spread the lab over. The default is this machine alone.
	Machines string `json:",omitzero"`
	// Encapsulation is that of the tunnels between them: "gre" or "udp". The default is the list's, or "gre".
	Encapsulation string `json:",omitzero"`

	// Congestion is the hosts' TCP congestion control, like "dctcp". The default is the machine's.
	Congestion string
	// NoReroute leaves connections where they are, whether they stall or cross a suspect.
	NoReroute bool
	// NoAvoid has hosts hear of suspects and not steer round them.
	NoAvoid bool
	// Probes is the most that the localiser has all hosts send in a second, like "500". The default is about 50 a host.
	Probes string
	// NoDissemination leaves the hosts and the localiser with the switches' first state.
	NoDissemination bool
	// WithoutHostd names hosts that take no part, and go by plain ECMP. "all" is all of them.
	WithoutHostd []string
	// HostIngress is the hook for hosts' incoming packets: "tc", the default, or "xdp", which on a veth copies each.
	HostIngress string
	// HostTC is how tc programs are attached: "tcx", "clsact", or "auto", which is tcx for up to 8 hosts.
	HostTC string
	// Connections is how many ends of connections hostd tracks. The default is 65,536.
	Connections int
}

// Plan is a lab that has been checked and not yet made.
type Plan struct {
	// Step, if set, is told of each step of raising a lab on other machines, and Warn of what that finds.
	Step, Warn func(string)

	options Options
	// spread is nil for a lab on this machine alone. Of a spread lab, the plan is for the whole or for the part on one machine.
	spread *spread
	part   int
	keys   map[string][]byte // of a part's daemons

	mutex    sync.Mutex // for Warn and provided
	provided []io.Closer

	name       string
	wire       string
	balance    string
	congestion string
	config     switchd.Config
	hostd      hostd.Config
	service    service.Config
	agent      agent.Config
}

// NewPlan checks options against a topology. It needs no root and changes nothing.
func NewPlan(t *graph.Topology, options Options) (*Plan, error) {
	return newPlan(t, options, nil, whole)
}

const whole = -1

func newPlan(t *graph.Topology, options Options, s *spread, part int) (*Plan, error) {
	p := &Plan{name: cmp.Or(options.Name, nameAfter(t.Name)), options: options, spread: s, part: part}
	p.config = switchd.Config{Topology: t, Tuning: switchd.Tuning{
		Scale: options.Scale, Workers: options.Workers, CPUs: options.CPUs, BusyPoll: options.BusyPoll, KeepAwake: options.KeepAwake, Balancing: options.Balancing,
	}}
	var wireErr, modeErr, rateErr, groupErr, linuxErr error
	p.wire, wireErr = input.OneOf("wiring", cmp.Or(options.Wire, "memory"), "memory", "veth")
	p.config.Mode, modeErr = input.OneOf("AF_XDP mode", cmp.Or(options.Mode, string(xsk.ZeroCopy)), switchd.Modes...)
	if options.Rate != "" {
		var rate units.Rate
		rate, rateErr = units.ParseRate(options.Rate)
		p.config.Topology = t.WithRate(rate)
	}
	if options.Group != "" {
		var kind forward.GroupKind
		kind, groupErr = input.OneOf("kind of group", options.Group, forward.GroupKinds...)
		p.config.Topology = p.config.Topology.WithGroup(kind)
	}
	if options.Linux != nil {
		p.config.Topology, linuxErr = p.config.Topology.WithLinux(options.Linux)
	}
	if err := cmp.Or(checkName(p.name), wireErr, modeErr, rateErr, groupErr, linuxErr); err != nil {
		return nil, err
	}
	for _, step := range []func(Options) error{p.planMachines, p.planDaemons, p.planBalance, p.planRouters} {
		if err := step(options); err != nil {
			return nil, err
		}
	}
	return p, p.planPorts()
}

func (p *Plan) planMachines(options Options) (err error) {
	if options.Encapsulation != "" {
		p.config.Encapsulation, err = input.OneOf("encapsulation", options.Encapsulation, underlay.Encapsulations...)
	}
	if err == nil && options.Machines != "" {
		err = p.planSpread(options.Machines)
	}
	if p.part != whole {
		p.config.Encapsulation, p.config.Keepalive, p.config.PeerKey, p.config.PortsNamespace = p.spread.Encapsulation, p.spread.Keepalive, p.spread.Key, fabricNamespace(p.name)
		for machine, login := range p.spread.Logins {
			if machine != p.part {
				p.config.Peers = append(p.config.Peers, login.Address)
			}
		}
	}
	return cmp.Or(err, p.config.Complete())
}

func (p *Plan) warn(warning string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.Warn != nil {
		p.Warn(warning)
	}
}

// IsSpread reports whether the lab is to lie on other machines.
func (p *Plan) IsSpread() bool { return p.spread != nil }

// Topology is the lab's, with the options applied but for the scale.
func (p *Plan) Topology() *graph.Topology { return p.config.Topology }

// InterfaceOf names the veth end, in the fabric's namespace, that sends in a direction.
func InterfaceOf(d graph.Direction) string { return fmt.Sprintf("link%d%c", d.Link+1, 'a'+d.Side) }

func checkKernel() error {
	return machine.RequireKernel(machine.Kernel(), 5, 10, "AF_XDP with shared memory")
}

// checkMachine refuses a lab that this machine cannot hold, before any of it is made.
func (p *Plan) checkMachine() error {
	const memoryPerSocket, spareFiles = 1 << 20, 100
	if err := cmp.Or(machine.RequireRoot(), checkKernel(), p.checkNICs()); err != nil {
		return err
	}
	if dataplane.NeedsMultiBuffer(p.config.Topology) {
		if err := machine.RequireKernel(machine.Kernel(), 6, 6, "an MTU above 3000"); err != nil {
			return err
		}
	}
	if err := machine.RequireCPUs(p.config.CPUs); err != nil {
		return err
	}
	sockets := len(p.config.Ports) * p.config.Workers
	if files := sockets + len(p.config.Ports) + spareFiles; uint64(files) > machine.OpenFileLimit() {
		return input.Errorf("the lab needs %d open files and the limit is %d: raise it with `ulimit -n`, or use a smaller topology", files, machine.OpenFileLimit())
	}
	needed := int64(sockets+p.hostsHere()) * memoryPerSocket
	if available := machine.AvailableMemory(); available > 0 && needed > available {
		return input.Errorf("the lab needs about %d MB and %d MB are free: use a smaller topology", needed>>20, available>>20)
	}
	return nil
}

// Warnings says what was guessed in reading its topology, and what about its options or this machine may trouble the lab.
func (p *Plan) Warnings() []string {
	warnings := slices.Clone(p.config.Topology.Notes)
	if p.config.Balance == dataplane.BalanceOff && p.config.Balancing != (balance.Settings{}) {
		warnings = append(warnings, p.balance+" has no metrics and no flowlets, so their settings do nothing: choose another way to balance")
	}
	if p.spread != nil {
		return warnings
	}
	return append(warnings, p.machineWarnings()...)
}

func (p *Plan) hostsHere() (hosts int) {
	for host := range p.config.Topology.Hosts {
		if p.runs(graph.Node{IsHost: true, Index: host}) {
			hosts++
		}
	}
	return hosts
}

func (p *Plan) machineWarnings() (warnings []string) {
	const entriesPerHost = 4
	hosts, limit := p.hostsHere(), machine.IntSetting("net/ipv4/neigh/default/gc_thresh3")
	if limit > 0 && hosts*entriesPerHost > limit {
		warnings = append(warnings, fmt.Sprintf("all namespaces share a neighbour table of %d entries, too few for %d hosts: "+
			"run `sysctl -w net.ipv4.neigh.default.gc_thresh3=%d net.ipv6.neigh.default.gc_thresh3=%[3]d`", limit, hosts, 32*hosts))
	}
	return warnings
}
