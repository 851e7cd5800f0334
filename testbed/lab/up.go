package lab

import (
	"context"
	"errors"
	"slices"

	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/remote"
	"volur/testbed/lab/internal/store"
	"volur/topo/format"
	"volur/topo/graph"
)

// Options are the settings of a new lab. The zero value gives every setting its default.
type Options = plan.Options

// The values of Options.Balance that leave the choice of path to the switches.
const (
	ECMP  = plan.ECMP
	WCMP  = plan.WCMP
	CONGA = plan.CONGA
)

// The values of Options.HostPort.
const (
	HostPortAuto    = plan.HostPortAuto
	HostPortXDP     = plan.HostPortXDP
	HostPortOffload = plan.HostPortOffload
)

// Balances lists all values of Options.Balance.
func Balances() []string { return plan.Balances() }

// DistributedUpSteps is how many times Plan.Up calls Plan.Step for a distributed lab.
const DistributedUpSteps = remote.UpSteps

// Plan is a lab whose options have been checked and that has not been made yet.
type Plan struct {
	// Step, if it is set, is called with the name of each step of bringing up a distributed lab.
	Step func(string)
	// Warn, if it is set, is called with each warning that those steps give.
	Warn func(string)
	// ImageProgress, if it is set, is told how many bytes of an image have been fetched.
	ImageProgress func(reference string, done, total int64)
	// Directory is the working directory of Options.RouterCommand and of plain hosts' commands.
	// The default is this process's.
	Directory string

	plan           *plan.Plan
	kernelWarnings []string
}

// NewPlan checks options against a topology. It needs no root and changes nothing.
func NewPlan(t *graph.Topology, options Options) (*Plan, error) {
	options, warnings := local.FitToKernel(options)
	p, err := plan.New(t, options)
	if err != nil {
		return nil, err
	}
	return &Plan{plan: p, kernelWarnings: append(warnings, local.FitMTUToKernel(p)...)}, nil
}

// IsDistributed reports whether the plan is for a distributed lab.
func (p *Plan) IsDistributed() bool { return p.plan.Distribution != nil }

// Topology returns the lab's topology, with all options applied except the scale.
func (p *Plan) Topology() *graph.Topology { return p.plan.Topology() }

// Warnings lists what was guessed in reading the topology, and what in the options or on this machine may trouble
// the lab.
func (p *Plan) Warnings() []string {
	if p.IsDistributed() {
		return p.plan.Warnings() // Each machine gives its own warnings when its part is up.
	}
	return slices.Concat(p.plan.Warnings(), p.kernelWarnings, local.Warnings(p.plan))
}

// MachineWarnings returns those of the Warnings that name machines which are left out.
func (p *Plan) MachineWarnings() []string { return p.plan.MachineWarnings }

// Up plans a lab from a preset or a topology file, and brings it up.
func Up(ctx context.Context, presetOrFile string, options Options) (*Lab, error) {
	t, err := format.Load(presetOrFile)
	if err != nil {
		return nil, err
	}
	p, err := NewPlan(t, options)
	if err != nil {
		return nil, err
	}
	return p.Up(ctx)
}

// Up brings the lab up. If that fails or ctx ends, it removes what it has made.
func (p *Plan) Up(ctx context.Context) (*Lab, error) {
	p.plan.ImageProgress = p.ImageProgress
	l, err := p.upNetwork(ctx)
	if err != nil {
		return nil, err
	}
	if err := p.startCommands(ctx, l); err != nil {
		return nil, err
	}
	return l, nil
}

// upNetwork is Up without the hosts' own commands.
func (p *Plan) upNetwork(ctx context.Context) (*Lab, error) {
	if p.IsDistributed() {
		converge := func(ctx context.Context, r *store.Record) error { return p.settle(ctx, newLab(r)) }
		return labOrError(remote.Up(ctx, p.plan, remote.Hooks{Step: p.Step, Warn: p.Warn, Converge: converge}))
	}
	if store.IsDistributed(p.plan.Name) {
		return nil, store.NameTakenError(p.plan.Name)
	}
	l, err := p.upHere(ctx)
	if err != nil || p.plan.Options.RouterCommand == "" || len(p.Topology().ExternallyRouted()) == 0 {
		return l, err
	}
	if err := l.startRoutingDaemons(ctx, p); err != nil {
		return nil, err
	}
	return l, nil
}

// upHere brings a lab up on this machine.
func (p *Plan) upHere(ctx context.Context) (*Lab, error) {
	l, err := labOrError(local.Up(ctx, p.plan, nil))
	if err != nil {
		return nil, err
	}
	if err := p.settle(ctx, l); err != nil {
		if ctx.Err() != nil {
			err = local.InterruptedError(l.Name, ctx.Err())
		}
		return nil, errors.Join(err, Down(l.Name))
	}
	return l, nil
}

// settle waits for a new lab's link checks, and then for its routes, which change while a NIC's link retrains.
func (p *Plan) settle(ctx context.Context, l *Lab) error {
	anyPassed, err := l.checkLinks(ctx, p.Warn)
	if err != nil || !anyPassed && !l.IsDistributed() {
		return err
	}
	return l.Converge(ctx)
}

// UpWithoutSwitches makes the hosts and their veths, and starts no daemon.
// It is for a benchmark that attaches a forwarder of its own choice.
func (p *Plan) UpWithoutSwitches(ctx context.Context) (*Lab, error) {
	return labOrError(local.UpWithoutDaemons(ctx, p.plan))
}

func labOrError(r *store.Record, err error) (*Lab, error) {
	if err != nil {
		return nil, err
	}
	return newLab(r), nil
}
