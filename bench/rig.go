package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"

	"volur/bench/internal/peer"
	"volur/bench/internal/tester"
	"volur/internal/input/units"
	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/switchd"
	"volur/testbed/lab"
	"volur/topo/graph"
)

// chain returns the hosts a and b with that many switches in a row between them.
func chain(hops int, rate units.Rate, mtu int) (*graph.Topology, error) {
	b := graph.NewBuilder("chain", graph.DefaultConvergence)
	settings := graph.DefaultLink()
	settings.MTU = mtu
	for side := range settings.Shapes {
		settings.Shapes[side].Rate = rate
		settings.Shapes[side].Buffer = 1500 * units.KB // This matches the 1,000 frames of a Linux qdisc.
	}

	err := errors.Join(b.AddHost("a"), b.AddHost("b"))
	previous := "a"
	for hop := range hops {
		name := fmt.Sprint("s", hop+1)
		err = errors.Join(err, b.AddSwitch(name, graph.DefaultForwarding(name)), b.AddLink(previous, name, settings))
		previous = name
	}
	err = errors.Join(err, b.AddLink(previous, "b", settings))
	if err != nil {
		return nil, err
	}
	return b.Finish()
}

// A rig is the set-up of one measurement: the generator's interface, the sink's interface, and a site for a forwarder
// between them.
type rig struct {
	// lab has the namespaces and veths. It is nil on real NICs.
	lab *lab.Lab
	// tx is the generator's interface, and rx the sink's.
	tx, rx tester.End
	site   *peer.Site
}

func labName() string { return fmt.Sprint("bench-", os.Getpid()) }

// inNamespace returns a function that runs its argument in a network namespace.
func inNamespace(name string) func(func() error) error {
	return func(f func() error) error { return netns.Do(name, f) }
}

// inOwnNamespace runs f in this process's network namespace. Like inNamespace, it keeps f on one thread.
func inOwnNamespace(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return f()
}

// withRig builds a new rig, starts a forwarder on it, calls measure, and takes everything down again.
func withRig(ctx context.Context, o *Options, forwarder peer.Forwarder, measure func(*rig) error) (err error) {
	if err := peer.RequireTools(forwarder.Tools...); err != nil {
		return err
	}

	r := &rig{site: &peer.Site{CPUs: o.CPUs, BusyPoll: o.BusyPoll, Enter: inOwnNamespace}}
	mtu := graph.DefaultLink().MTU
	if forwarder.IsTunnelled {
		mtu = peer.UnderlayMTU
	}
	r.site.Chain, err = chain(o.Hops, o.Rate, mtu)
	if err != nil {
		return err
	}
	r.site.Folder, err = os.MkdirTemp("", "volur-bench")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(r.site.Folder)) }()

	if len(o.NICs) > 0 {
		if err := r.useNICs(o.NICs); err != nil {
			return err
		}
	} else {
		if err := r.bringUpLab(ctx, max(len(o.CPUs), len(o.GeneratorCPUs)), forwarder.NeedsWires); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, lab.Down(r.lab.Name)) }()
	}

	defer r.site.Stop()
	err = forwarder.Start(ctx, r.site)
	if err == nil {
		err = measure(r)
	}
	if log := r.site.Log(); err != nil && ctx.Err() == nil && log != "" {
		return fmt.Errorf("%w\n%s said:\n%s", err, forwarder.Name, log)
	}
	return err
}

// bringUpLab makes the two hosts and their veths, with that many queues each, and no switch between them.
// With wires, it also makes a veth for each link between switches.
func (r *rig) bringUpLab(ctx context.Context, queues int, wires bool) error {
	t := r.site.Chain
	options := lab.Options{
		Name:           labName(),
		Workers:        queues,
		HostPort:       lab.HostPortXDP,
		NoBackPressure: true, // The generator needs a plain veth.
	}
	if wires {
		options.Wire = "veth"
		r.site.Wires = portsBetweenSwitches(t)
	}
	plan, err := lab.NewPlan(t, options)
	if err != nil {
		return err
	}
	r.lab, err = plan.UpWithoutSwitches(ctx)
	if err != nil {
		return err
	}

	r.tx = tester.End{Interface: r.lab.Hosts[0].Interface, Enter: inNamespace(r.lab.Hosts[0].Namespace)}
	r.rx = tester.End{Interface: r.lab.Hosts[1].Interface, Enter: inNamespace(r.lab.Hosts[1].Namespace)}
	r.site.In = lab.InterfaceOf(t.TowardsHost(0))
	r.site.Out = lab.InterfaceOf(t.TowardsHost(1))
	r.site.Namespace = r.lab.Namespace
	r.site.Enter = inNamespace(r.lab.Namespace)
	return nil
}

// portsBetweenSwitches lists the interfaces that a lab has for the links between its switches, if those are veths.
func portsBetweenSwitches(t *graph.Topology) (ports []switchd.Port) {
	for _, sw := range t.Switches {
		for _, port := range sw.Ports {
			if !port.Peer.IsHost {
				ports = append(ports, switchd.Port{Out: port.Out(), Interface: lab.InterfaceOf(port.Out())})
			}
		}
	}
	return ports
}

// useNICs checks and takes the interfaces of Options.NICs.
func (r *rig) useNICs(names []string) error {
	interfaces, err := machine.ListInterfaces()
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := interfaces.CheckCable(name, graph.DefaultLink().MTU); err != nil {
			return err
		}
	}

	r.tx = tester.End{Interface: names[0], Enter: inOwnNamespace}
	r.rx = tester.End{Interface: names[1], Enter: inOwnNamespace}
	if len(names) == 4 {
		r.site.In = names[2]
		r.site.Out = names[3]
	}
	return nil
}
