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
const MaxFlows = tester.MaxFlows

// Systems returns the names that Options.Systems can have.
func Systems() []string { return peer.Names() }

// Options say what to measure.
type Options struct {
	// Systems names the forwarders to compare.
	Systems []string
	// Sizes has frame sizes in bytes, or "imix". Each is measured on its own.
	Sizes []string
	// Flows is how many UDP flows the generator sends.
	Flows int
	// Mpps paces the generator. With 0 it sends as fast as it can.
	Mpps float64
	// Duration is the length of one measurement.
	Duration time.Duration
	// ZeroLoss also searches for the highest rate at which nothing is lost.
	ZeroLoss bool
	// TCP runs iperf3 in place of the generator.
	TCP bool

	// Hops is the number of switches in a row.
	Hops int
	// Rate is the rate of every link, for the systems that shape.
	Rate units.Rate
	// CPUs are the CPUs that the forwarder runs on.
	CPUs []int
	// GeneratorCPUs are the CPUs that the generator and the sink run on.
	GeneratorCPUs []int
	// BusyPoll makes Volur's workers spin instead of sleeping.
	BusyPoll bool
	// NICs names real interfaces to use in place of veths: the generator's and the sink's, and then optionally the
	// forwarder's two that are cabled to them.
	NICs []string
	// DstMAC is the address to send frames to, if a forwarder that is not Volur lies between two NICs.
	DstMAC net.HardwareAddr

	// offloads lets the TCP sender use its interface's offloads, such as TSO.
	offloads bool
}

// DefaultOptions measure one hop of Volur at 64 B, on the last CPU.
func DefaultOptions() Options {
	cpus := machine.CPUs()
	return Options{
		Systems:       []string{"volur"},
		Sizes:         []string{"64"},
		Flows:         256,
		Duration:      2 * time.Second,
		Hops:          1,
		Rate:          10 * units.Gbit,
		CPUs:          cpus[len(cpus)-1:],
		GeneratorCPUs: cpus[:1],
	}
}

// external stands for whatever lies between two NICs.
var external = peer.Forwarder{
	Name:          "external",
	CanChain:      true,
	CanUseNICs:    true,
	UsesOtherCPUs: true,
	Start:         func(context.Context, *peer.Site) error { return nil },
}

func (o *Options) check() error {
	nics := len(o.NICs)
	distinctNICs := len(slices.Compact(slices.Sorted(slices.Values(o.NICs))))
	switch {
	case nics != 0 && nics != 2 && nics != 4 || distinctNICs != nics:
		return input.Errorf("--nics takes two different interfaces, as in TX,RX, " +
			"or four, as in TX,RX,IN,OUT, where the switch's IN and OUT are cabled to TX and RX")
	case o.TCP && (nics > 0 || o.ZeroLoss || o.Mpps > 0):
		return input.Errorf("--tcp runs only on veths, and at its own pace: leave out --nics, --mpps and --zero-loss")
	case o.Duration < 10*time.Millisecond || o.Mpps < 0:
		return input.Errorf("--duration must be at least 10ms, and --mpps cannot be negative")
	case len(o.CPUs) == 0 || len(o.GeneratorCPUs) == 0 || len(o.Systems) == 0 || len(o.Sizes) == 0:
		return input.Errorf("--cpus, --generator-cpus, --system and --size cannot be empty")
	}
	return cmp.Or(machine.RequireCPUs(o.CPUs), machine.RequireCPUs(o.GeneratorCPUs))
}

// forwarder looks up a system, and checks that it can do what the options ask.
func (o *Options) forwarder(name string) (peer.Forwarder, error) {
	if len(o.NICs) == 2 {
		return external, nil
	}
	f, err := peer.Named(name)
	switch {
	case err != nil:
		return f, err
	case o.Hops > 1 && !f.CanChain:
		return f, input.Errorf("%s can only be one hop: leave it out of --system, or leave out --hops", name)
	case o.TCP && !f.IsRouter:
		return f, input.Errorf("%s is not a router, so TCP cannot cross it: leave it out of --system", name)
	case len(o.NICs) > 0 && !f.CanUseNICs:
		return f, input.Errorf("%s runs only on veths: "+
			"with --nics choose volur or bare, or run it yourself between two NICs", name)
	}
	return f, nil
}

// Cases checks the options, and returns a case for each size and system.
func (o Options) Cases() (cases []Case, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	if o.TCP {
		o.Sizes = o.Sizes[:1] // TCP chooses its own sizes, so each system is measured once.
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
			cases = append(cases, o.newCase(forwarder, sizes))
		}
	}
	return cases, nil
}

func (o *Options) newCase(forwarder peer.Forwarder, sizes tester.Sizes) Case {
	hops := fmt.Sprint(o.Hops, " hops")
	if o.Hops == 1 {
		hops = "1 hop"
	}
	if o.TCP {
		measure := func(ctx context.Context) (sample, error) { return measureTCP(ctx, o, forwarder) }
		system := forwarder.Name
		if o.offloads {
			system += withOffloads
		}
		return Case{scenario: hops + ", TCP", system: system, measure: measure}
	}
	measure := func(ctx context.Context) (sample, error) { return measureFrames(ctx, o, forwarder, sizes) }
	return Case{scenario: hops + ", " + sizes.String(), system: forwarder.Name, measure: measure}
}
