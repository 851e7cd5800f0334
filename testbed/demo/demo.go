// Package demo gives a short tour of a lab. Every figure that it prints is measured as it runs.
//
// This package is not part of Volur's public API, and may change in any release.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/bulk"
	"volur/testbed/internal/trace"
	"volur/testbed/lab"
	"volur/testbed/workload"
	"volur/topo/forward"
	"volur/topo/predict"
)

const (
	// srcHost and dstHost are the ends of every single flow and trace in the tour.
	srcHost = "h1"
	dstHost = "h48"
	// flowCount is the number of flows that run together between pods. Each can fill one link.
	flowCount = 6
	// headroom is how many times the tour's load the machine should be able to carry.
	headroom = 5
	// period is how long one measurement takes.
	period = time.Second
)

// A tour is one run of the demo.
type tour struct {
	out     io.Writer
	step    int // the number of the last heading printed
	lab     *lab.Lab
	network *predict.Network
}

// Run gives the tour in a new lab called name. It takes the lab down even if the tour fails.
func Run(ctx context.Context, name string, packetRate PacketRateFunc, out io.Writer) (err error) {
	t := &tour{out: out}
	scale, err := t.chooseScale(ctx, name)
	if err != nil {
		return err
	}
	if err := t.showSpeed(ctx, name, packetRate); err != nil {
		return err
	}

	t.heading("Bring up the paper's Clos")
	start := time.Now()
	t.lab, err = lab.Up(ctx, "paper", lab.Options{Name: name, Scale: scale, HostPort: lab.HostPortXDP, NoReroute: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.takeDown()) }()
	t.say("%d hosts and %d switches are up in %.2f s.",
		len(t.lab.Hosts), len(t.lab.Switches), time.Since(start).Seconds())

	t.network, err = t.lab.Network(ctx)
	if err != nil {
		return err
	}
	steps := []func(context.Context) error{
		t.runTCP,
		t.predictAndTrace,
		t.steerAndBreak,
		t.breakAndReroute,
		t.findAndAvoid,
		t.accountForFrames,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// heading starts the next numbered step.
func (t *tour) heading(format string, args ...any) {
	t.step++
	fmt.Fprintf(t.out, "\n%d. %s\n", t.step, fmt.Sprintf(format, args...))
}

// say prints a line under the current heading.
func (t *tour) say(format string, args ...any) { fmt.Fprintf(t.out, "   "+format+"\n", args...) }

func megabits(rate units.Rate) string {
	return fmt.Sprintf("%.1f Mbit/s", float64(rate)/float64(units.Mbit))
}

// sleep waits for d. If ctx ends first, it returns ctx's error.
func sleep(ctx context.Context, d time.Duration) error {
	workload.SleepUntil(ctx, time.Now().Add(d))
	return ctx.Err()
}

// chooseScale measures a lab with unlimited links, and returns the lowest scale that leaves the machine headroom.
func (t *tour) chooseScale(ctx context.Context, name string) (scale int, err error) {
	unshaped, err := lab.Up(ctx, "paper", lab.Options{Name: name, Rate: "unlimited", HostPort: lab.HostPortXDP})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, lab.Down(name)) }()

	t.heading("See how much traffic this machine can carry")
	capacity, err := measureAcrossPods(ctx, unshaped)
	if err != nil {
		return 0, err
	}
	for _, scale = range []int{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000} {
		if headroom*flowCount*units.Gbit/units.Rate(scale) <= capacity {
			break
		}
	}

	linkRate := units.Gbit / units.Rate(scale)
	t.say("Unshaped, on AF_XDP, it carries %s of TCP. To stay well within that, the tour is scaled by %d:",
		megabits(capacity), scale)
	t.say("the paper's 1 Gbit/s links run at %v/s, as with `volur up paper --scale %d --host-port xdp`.",
		linkRate, scale)
	return scale, nil
}

// measureAcrossPods returns the total goodput of flowCount flows from the first pod to the last.
func measureAcrossPods(ctx context.Context, l *lab.Lab) (units.Rate, error) {
	var flows []*bulk.Flow
	for i := range flowCount {
		src := l.Hosts[3*i]
		dst := l.Hosts[len(l.Hosts)-1-3*i]
		flow, err := bulk.Start(ctx, l, src.Name, dst.Name, 0)
		if err != nil {
			return 0, err
		}
		defer flow.Close()
		flows = append(flows, flow)
	}
	return bulk.Goodput(ctx, period, flows...)
}

func (t *tour) runTCP(ctx context.Context) error {
	t.heading("Run Linux's TCP across it")
	goodput, err := measureAcrossPods(ctx, t.lab)
	if err != nil {
		return err
	}
	t.say("%d flows between pods, five switches each: %s together. ECMP may put some on the same link.",
		flowCount, megabits(goodput))
	return nil
}

// header returns an IPv4 header from srcHost to dstHost.
func (t *tour) header(proto forward.Proto, srcPort, dstPort uint16) forward.Header {
	src, _, _ := t.network.Addrs(srcHost)
	dst, _, _ := t.network.Addrs(dstHost)
	return forward.Header{Src: src, Dst: dst, Proto: proto, SrcPort: srcPort, DstPort: dstPort}
}

func (t *tour) predictAndTrace(context.Context) error {
	h := t.header(forward.UDP, 40000, 33434)
	t.heading("Predict a path, then trace it: volur predict %s %s --proto udp --sport %d --dport %d",
		srcHost, dstHost, h.SrcPort, h.DstPort)
	path, err := t.network.Predict(h)
	if err != nil {
		return err
	}

	var traced []netip.Addr
	err = t.lab.Do(srcHost, func() error {
		tracer, err := trace.Open(h.Src)
		if err != nil {
			return err
		}
		defer tracer.Close()
		traced, err = tracer.Trace(h, len(path))
		return err
	})
	if err != nil {
		return fmt.Errorf("trace: %w", err)
	}
	if !slices.EqualFunc(path, traced, func(hop predict.Hop, addr netip.Addr) bool { return hop.IP == addr }) {
		return fmt.Errorf("the prediction was %v, but the trace was %v", path, traced)
	}

	table := tabwriter.NewWriter(t.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "   SWITCH\tPREDICTED\tTRACED")
	for i, hop := range path {
		fmt.Fprintf(table, "   %s\t%v\t%v\n", hop.Switch, hop.IP, traced[i])
	}
	return table.Flush()
}

func (t *tour) accountForFrames(ctx context.Context) error {
	t.heading("Account for every frame: volur stats")
	stats, err := t.lab.Stats(ctx, false)
	if err != nil {
		return err
	}

	var drops []string
	for reason, count := range stats.Drops {
		if count > 0 {
			drops = append(drops, fmt.Sprintf(" + %d %s", count, reason))
		}
	}
	slices.Sort(drops)
	t.say("%d in = %d out + %d in flight%s", stats.FramesIn, stats.FramesOut, stats.InFlight, strings.Join(drops, ""))
	t.say("%s", control.DescribeFaithfulness(stats))
	return nil
}

func (t *tour) takeDown() error {
	t.heading("Take the lab down: volur down")
	start := time.Now()
	if err := lab.Down(t.lab.Name); err != nil {
		return err
	}
	t.say("Gone in %.2f s. For a lab of your own: volur up paper --scale %d", time.Since(start).Seconds(), t.lab.Scale)
	return nil
}
