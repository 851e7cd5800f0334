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
	"volur/testbed/lab"
	"volur/topo/graph"
)

// chain returns hosts a and b with that many switches in a row between them.
func chain(hops int, rate units.Rate, mtu int) (*graph.Topology, error) {
	b := graph.NewBuilder("chain", graph.DefaultConvergence)
	settings := graph.DefaultLink()
	settings.MTU = mtu
	for side := range settings.Shapes {
		settings.Shapes[side].Rate, settings.Shapes[side].Buffer = rate, 1500*units.KB // as the 1,000 frames of a qdisc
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

// A rig is a generator's and a sink's interface, and a site for a forwarder between them.
type rig struct {
	lab    *lab.Lab // nil on NICs
	tx, rx tester.End
	site   *peer.Site
}

func labName() string { return fmt.Sprint("bench-", os.Getpid()) }

func inNamespace(name string) func(func() error) error {
	return func(f func() error) error { return netns.Do(name, f) }
}

func here(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return f()
}

// withRig builds a rig afresh, starts a forwarder on it, and takes all down after measure.
func withRig(ctx context.Context, o *Options, forwarder peer.Forwarder, measure func(*rig) error) (err error) {
	if err := peer.Need(forwarder.Tools...); err != nil {
		return err
	}
	r := &rig{site: &peer.Site{CPUs: o.CPUs, BusyPoll: o.BusyPoll, Enter: here}}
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
		err = r.useNICs(o.NICs)
	} else if err = r.raise(ctx, max(len(o.CPUs), len(o.GeneratorCPUs))); err == nil {
		defer func() { err = errors.Join(err, lab.Down(r.lab.Name)) }()
	}
	if err != nil {
		return err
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

func (r *rig) raise(ctx context.Context, queues int) error {
	t := r.site.Chain
	plan, err := lab.NewPlan(t, lab.Options{Name: labName(), Workers: queues})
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
	r.site.Namespace, r.site.Enter = r.lab.Namespace, inNamespace(r.lab.Namespace)
	return nil
}

// useNICs takes the generator's and the sink's interface, and then perhaps the forwarder's two.
func (r *rig) useNICs(names []string) error {
	interfaces, err := machine.ListInterfaces()
	for i := 0; err == nil && i < len(names); i++ {
		_, err = interfaces.Spare(names[i], graph.DefaultLink().MTU)
	}
	r.tx = tester.End{Interface: names[0], Enter: here}
	r.rx = tester.End{Interface: names[1], Enter: here}
	if len(names) == 4 {
		r.site.In, r.site.Out = names[2], names[3]
	}
	return err
}
