// Package plan works out what a lab will consist of: its ports, its daemons and their configs, and the machine of
// each node. Planning needs no root and changes nothing.
package plan

import (
	"cmp"
	"slices"

	"volur/dataplane"
	"volur/dataplane/xsk"
	"volur/hostd"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/switchd"
	"volur/switchd/agent"
	"volur/testbed/image"
	"volur/testbed/lab/internal/naming"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// The values of Options.Wire.
const (
	wireMemory = "memory"
	wireVeth   = "veth"
)

// wholeLab is the value of Plan.part in a plan that is not for a single part.
const wholeLab = -1

// Plan is a lab whose options have been checked and that has not been made yet.
//
// A distributed lab is planned twice. The operator plans the whole lab with New, which places the nodes on machines.
// Each machine then plans its own part with NewPart.
type Plan struct {
	// Name is the lab's name.
	Name string
	// Options are the options as they were given.
	Options Options
	// Distribution is nil for a lab that runs on this machine alone.
	Distribution *Distribution
	// Ports are the interfaces that switchd attaches to on this machine.
	Ports []Port
	// Congestion is the hosts' TCP congestion control, or "" for the machine's.
	Congestion string
	// MachineWarnings name the machines of a manifest that are left out.
	MachineWarnings []string
	// Images has the images that have been fetched, by the references in the topology.
	Images map[string]*image.Image
	// ImageProgress, if it is set, is told how many bytes of an image have been fetched.
	ImageProgress func(reference string, done, total int64)

	// These are the configs of the daemons. Description.DaemonsOn says which daemons a machine runs.
	Switchd switchd.Config
	Hostd   hostd.Config
	Service service.Config
	Agent   agent.Config

	// part is the index in Distribution.Logins of the machine that the plan is for, or wholeLab.
	part int
	// These are the options of the same names, checked and with their defaults filled in.
	hostPort string
	wire     string
	balance  string
}

// New plans a whole lab. The only file that it reads is the list of machines, if the options name one.
func New(t *graph.Topology, options Options) (*Plan, error) {
	return newPlan(t, options, nil, wholeLab)
}

// NewPart plans the part of a distributed lab that runs on the machine with the given index.
func NewPart(t *graph.Topology, options Options, distribution *Distribution, machine int) (*Plan, error) {
	return newPlan(t, options, distribution, machine)
}

func newPlan(t *graph.Topology, options Options, distribution *Distribution, part int) (*Plan, error) {
	p := &Plan{
		Name:         cmp.Or(options.Name, naming.DefaultLab(t.Name)),
		Options:      options,
		Distribution: distribution,
		Switchd:      switchd.Config{Topology: t},
		Images:       map[string]*image.Image{},
		part:         part,
	}
	if err := naming.CheckLab(p.Name); err != nil {
		return nil, err
	}

	// Each step builds on the results of the steps before it.
	steps := []func() error{
		p.planForwarding,
		p.overrideTopology,
		p.planMachines,
		p.Switchd.Complete,
		p.planHostPort,
		p.planDaemons,
		p.planBalancing,
		p.planRouters,
		p.planPorts,
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// planForwarding applies the options that say how switchd moves frames.
func (p *Plan) planForwarding() (err error) {
	options := &p.Options
	p.wire, err = input.OneOf("wire setting", cmp.Or(options.Wire, wireMemory), wireMemory, wireVeth)
	if err != nil {
		return err
	}
	mode, err := input.OneOf("AF_XDP mode", cmp.Or(options.Mode, string(xsk.ZeroCopy)), switchd.Modes...)
	if err != nil {
		return err
	}
	p.Switchd.Tuning = switchd.Tuning{
		Scale:       options.Scale,
		Workers:     options.Workers,
		CPUs:        options.CPUs,
		BusyPoll:    options.BusyPoll,
		KeepAwake:   options.KeepAwake,
		Mode:        mode,
		Balancing:   options.Balancing,
		MergeWindow: options.MergeWindow,
	}
	return nil
}

// overrideTopology applies the options that replace settings of the topology.
func (p *Plan) overrideTopology() (err error) {
	if p.Options.Rate != "" {
		rate, err := units.ParseRate(p.Options.Rate)
		if err != nil {
			return err
		}
		p.Switchd.Topology = p.Topology().WithRate(rate)
	}
	p.Switchd.Topology, err = p.Topology().WithLoss(p.Options.Loss)
	if err != nil {
		return err
	}
	if p.Options.Group != "" {
		kind, err := input.OneOf("kind of group", p.Options.Group, forward.GroupKinds...)
		if err != nil {
			return err
		}
		p.Switchd.Topology = p.Topology().WithGroup(kind)
	}
	p.Switchd.Topology, err = p.Topology().WithRouters(p.Options.Linux, p.Options.Routing)
	return err
}

// Topology returns the lab's topology, with all options applied except the scale.
func (p *Plan) Topology() *graph.Topology { return p.Switchd.Topology }

// LimitMTU lowers the MTU of every link that has a larger one.
func (p *Plan) LimitMTU(mtu int) { p.Switchd.Topology = p.Topology().WithMTUUpTo(mtu) }

// IsPart reports whether the plan is for one machine's part of a distributed lab.
func (p *Plan) IsPart() bool { return p.part != wholeLab }

// Machine returns the name of the machine that the plan of a part is for. For a whole lab it returns "".
func (p *Plan) Machine() string {
	if !p.IsPart() {
		return ""
	}
	return p.Distribution.Logins[p.part].Name
}

// runs reports whether the plan includes a node, which it does unless the node is external or in another part.
func (p *Plan) runs(node graph.Node) bool {
	if p.Topology().IsExternal(node) {
		return false
	}
	return !p.IsPart() || p.Distribution.Placement.MachineOf(node) == p.part
}

// HostCount returns how many hosts the plan includes.
func (p *Plan) HostCount() (count int) {
	for host := range p.Topology().WholeHosts() {
		if p.runs(graph.Node{IsHost: true, Index: host}) {
			count++
		}
	}
	return count
}

// HostsWithRuntime returns those of the plan's hosts that have an image, a command or other settings of their own.
func (p *Plan) HostsWithRuntime() (hosts []graph.Host) {
	for index, host := range p.Topology().WholeHosts() {
		if !host.Runtime.IsZero() && p.runs(graph.Node{IsHost: true, Index: index}) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// Warnings lists what was guessed in reading the topology, and the options that will have no effect.
func (p *Plan) Warnings() []string {
	warnings := slices.Concat(p.Topology().Notes, p.MachineWarnings, p.routingWarnings())
	warnings = append(warnings, naming.LookupWarnings(p.Topology())...)
	if p.Switchd.Balance == dataplane.BalanceOff && p.Switchd.Balancing != (balance.Settings{}) {
		warnings = append(warnings,
			p.balance+" has no metrics and no flowlets, so their settings do nothing: choose another --balance")
	}
	if p.hostPort != HostPortOffload && p.Options.MergeWindow != 0 {
		warnings = append(warnings, "only offloaded ports merge segments, so the merge window does nothing: "+
			"add --host-port offload")
	}
	return warnings
}
