package bench

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"volur/bench/internal/peer"
	"volur/bench/internal/tester"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/machine"
)

// MaxFlows is the largest value of Options.Flows.
const MaxFlows = tester.MostFlows

// Systems returns the names that Options.Systems can have.
func Systems() (names []string) {
	for _, forwarder := range peer.All {
		names = append(names, forwarder.Name)
	}
	return names
}

// Options say what to measure.
type Options struct {
	Systems []string
	Sizes   []string
	Flows   int
	// Mpps paces the generator. With 0 it sends as fast as it can.
	Mpps     float64
	Duration time.Duration
	// ZeroLoss also searches for the highest rate at which nothing is lost.
	ZeroLoss bool
	// TCP runs iperf3 in place of the generator.
	TCP bool

	Hops int
	// Rate is that of every link, for the systems that shape.
	Rate units.Rate
	// CPUs are the forwarder's, and GeneratorCPUs the tester's.
	CPUs, GeneratorCPUs []int
	BusyPoll            bool
	// NICs are the generator's and the sink's interface, and then perhaps those of the forwarder that are cabled to them.
	NICs []string
	// DstMAC is where to send to, if a forwarder that is not Volur lies between two NICs.
	DstMAC net.HardwareAddr

	offloads bool
}

// DefaultOptions measure one hop of Volur at 64 B, on the last CPU.
func DefaultOptions() Options {
	cpus := machine.CPUs()
	return Options{
		Systems: []string{"volur"}, Sizes: []string{"64"}, Flows: 256, Duration: 2 * time.Second,
		Hops: 1, Rate: 10 * units.Gbit, CPUs: cpus[len(cpus)-1:], GeneratorCPUs: cpus[:1],
	}
}

// external stands for whatever lies between two NICs.
var external = peer.Forwarder{Name: "external", Elsewhere: true, Chains: true, OnNICs: true, Start: func(context.Context, *peer.Site) error { return nil }}

func (o *Options) check() error {
	switch nics := len(o.NICs); {
	case nics != 0 && nics != 2 && nics != 4 || len(slices.Compact(slices.Sorted(slices.Values(o.NICs)))) != nics:
		return input.Errorf("give two different NICs, to send and to receive, or four: those, and the switch's two that are cabled to them")
	case o.TCP && (nics > 0 || o.ZeroLoss || o.Mpps > 0):
		return input.Errorf("TCP runs on the veth rig alone, at its own pace: leave out the NICs, the pace and the search")
	case o.Duration < 10*time.Millisecond || o.Mpps < 0:
		return input.Errorf("the duration must be at least 10ms, and the pace cannot be negative")
	case len(o.CPUs) == 0 || len(o.GeneratorCPUs) == 0 || len(o.Systems) == 0 || len(o.Sizes) == 0:
		return input.Errorf("the lists of CPUs, systems and sizes cannot be empty")
	}
	return cmp.Or(machine.RequireCPUs(o.CPUs), machine.RequireCPUs(o.GeneratorCPUs))
}

func (o *Options) forwarder(name string) (peer.Forwarder, error) {
	if len(o.NICs) == 2 {
		return external, nil
	}
	f, err := peer.Named(name)
	switch {
	case err != nil:
	case o.Hops > 1 && !f.Chains:
		err = input.Errorf("%s is one hop here: leave it out, or the hops", name)
	case o.TCP && !f.Routes:
		err = input.Errorf("%s is no router, so TCP cannot cross it: leave it out", name)
	case len(o.NICs) > 0 && !f.OnNICs:
		err = input.Errorf("%s runs on the veth rig alone: on NICs choose volur or bare, or run it yourself between two NICs", name)
	}
	return f, err
}

// Cases checks the options and returns what they ask for.
func (o Options) Cases() (cases []Case, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	hops := fmt.Sprint(o.Hops, " hops")
	if o.Hops == 1 {
		hops = "1 hop"
	}
	if o.TCP {
		o.Sizes = o.Sizes[:1]
	}
	for _, text := range o.Sizes {
		sizes, err := tester.ParseSizes(text)
		if err != nil {
			return nil, err
		}
		for _, system := range o.Systems {
			forwarder, err := o.forwarder(system)
			if err != nil {
				return nil, err
			}
			c := Case{hops + ", " + sizes.String(), forwarder.Name, func(ctx context.Context) (sample, error) { return measureFrames(ctx, &o, forwarder, sizes) }}
			if o.TCP {
				c.work = hops + ", TCP"
				c.measure = func(ctx context.Context) (sample, error) { return measureTCP(ctx, &o, forwarder) }
			}
			cases = append(cases, c)
		}
	}
	return cases, nil
}
