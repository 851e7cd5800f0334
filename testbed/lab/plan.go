package lab

import (
	"cmp"
	"io"
	"slices"
	"sync"

	"volur/dataplane"
	"volur/dataplane/xsk"
	"volur/hostd"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/switchd"
	"volur/switchd/agent"
	"volur/switchd/underlay"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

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
		p.config.Encapsulation = p.spread.Encapsulation
		p.config.Keepalive = p.spread.Keepalive
		p.config.PeerKey = p.spread.Key
		p.config.PortsNamespace = fabricNamespace(p.name)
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
