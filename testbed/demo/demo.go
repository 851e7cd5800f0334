// Package demo is a short tour of a lab. Every figure in it is measured as it runs.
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
	"volur/topo/forward"
	"volur/topo/predict"
)

const (
	src, dst  = "h1", "h48"
	flowCount = 6
	// headroom is how many times the demo's load the machine should be able to carry.
	headroom = 5
	period   = time.Second
)

type tour struct {
	out     io.Writer
	step    int
	lab     *lab.Lab
	network *predict.Network
}

// Run gives the tour in a lab of that name, and removes the lab however it ends.
func Run(ctx context.Context, name string, out io.Writer) (err error) {
	t := &tour{out: out}
	scale, err := t.findScale(ctx, name)
	if err != nil {
		return err
	}
	t.heading("Raise the paper's Clos")
	began := time.Now()
	t.lab, err = lab.Up(ctx, "paper", lab.Options{Name: name, Scale: scale, NoReroute: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.remove()) }()
	t.say("%d hosts and %d switches are up in %.2f s.", len(t.lab.Hosts), len(t.lab.Switches), time.Since(began).Seconds())
	t.network, err = t.lab.Network(ctx)
	if err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{t.runTCP, t.predictAndTrace, t.steerAndBreak, t.findAndAvoid, t.account} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *tour) heading(format string, args ...any) {
	t.step++
	fmt.Fprintf(t.out, "\n%d. %s\n", t.step, fmt.Sprintf(format, args...))
}

func (t *tour) say(format string, args ...any) { fmt.Fprintf(t.out, "   "+format+"\n", args...) }

func megabits(rate units.Rate) string {
	return fmt.Sprintf("%.1f Mbit/s", float64(rate)/float64(units.Mbit))
}

func (t *tour) findScale(ctx context.Context, name string) (scale int, err error) {
	unshaped, err := lab.Up(ctx, "paper", lab.Options{Name: name, Rate: "unlimited"})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, lab.Down(name)) }()
	t.heading("See what this machine carries")
	capacity, err := acrossPods(ctx, unshaped)
	if err != nil {
		return 0, err
	}
	for _, scale = range []int{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000} {
		if headroom*flowCount*units.Gbit/units.Rate(scale) <= capacity {
			break
		}
	}
	t.say("Unshaped, it moves %s of TCP. To stay well within that, the lab is scaled by %d:", megabits(capacity), scale)
	t.say("the paper's 1 Gbit/s links run at %v/s, as with `volur up paper --scale %d`.", units.Gbit/units.Rate(scale), scale)
	return scale, nil
}

// acrossPods measures flows from the first pod to the last.
func acrossPods(ctx context.Context, l *lab.Lab) (units.Rate, error) {
	var flows []*bulk.Flow
	for i := range flowCount {
		flow, err := bulk.Start(ctx, l, l.Hosts[3*i].Name, l.Hosts[len(l.Hosts)-1-3*i].Name, 0)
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
	goodput, err := acrossPods(ctx, t.lab)
	if err == nil {
		t.say("%d flows between pods, five switches each: %s together. ECMP may put some on one link.", flowCount, megabits(goodput))
	}
	return err
}

func (t *tour) header(proto forward.Proto, srcPort, dstPort uint16) forward.Header {
	from, _, _ := t.network.Addrs(src)
	to, _, _ := t.network.Addrs(dst)
	return forward.Header{Src: from, Dst: to, Proto: proto, SrcPort: srcPort, DstPort: dstPort}
}

func (t *tour) predictAndTrace(context.Context) error {
	h := t.header(forward.UDP, 40000, 33434)
	t.heading("Predict a path, then trace it: volur predict %s %s --proto udp --sport %d --dport %d", src, dst, h.SrcPort, h.DstPort)
	path, err := t.network.Predict(h)
	if err != nil {
		return err
	}
	var traced []netip.Addr
	err = t.lab.Do(src, func() error {
		tracer, err := trace.Open(h.Src)
		if err == nil {
			defer tracer.Close()
			traced, err = tracer.Trace(h, len(path))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("trace: %w", err)
	}
	if !slices.EqualFunc(path, traced, func(hop predict.Hop, addr netip.Addr) bool { return hop.IP == addr }) {
		return fmt.Errorf("the prediction was %v and the trace %v", path, traced)
	}
	table := tabwriter.NewWriter(t.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "   SWITCH\tPREDICTED\tTRACED")
	for i, hop := range path {
		fmt.Fprintf(table, "   %s\t%v\t%v\n", hop.Switch, hop.IP, traced[i])
	}
	return table.Flush()
}

func (t *tour) account(ctx context.Context) error {
	t.heading("Account for every frame: volur stats")
	stats, err := t.lab.Stats(ctx, false)
	if err != nil {
		return err
	}
	terms := []string{fmt.Sprint(stats.FramesOut, " out"), fmt.Sprint(stats.InFlight, " in flight")}
	for reason, count := range stats.Drops {
		if count > 0 {
			terms = append(terms, fmt.Sprint(count, " ", reason))
		}
	}
	slices.SortFunc(terms[2:], strings.Compare)
	t.say("%d in = %s", stats.FramesIn, strings.Join(terms, " + "))
	t.say("%s", control.Verdict(stats))
	return nil
}

func (t *tour) remove() error {
	t.heading("Remove everything: volur down")
	began := time.Now()
	if err := lab.Down(t.lab.Name); err != nil {
		return err
	}
	t.say("Gone in %.2f s. For a lab of your own: volur up paper --scale %d", time.Since(began).Seconds(), t.lab.Scale)
	return nil
}
