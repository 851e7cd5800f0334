// Package verify traces random headers through a lab, and compares what they do with what is predicted.
package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/internal/input"
	"volur/testbed/internal/trace"
	"volur/testbed/lab"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// Result counts headers by their outcome.
type Result struct {
	Version uint64 `json:"version"`
	Headers int    `json:"headers"`
	Matched int    `json:"matched"`
	// Unpredictable and Unrouted ones matched as far as they were predicted. Reasons says why they were no further.
	Unpredictable int          `json:"unpredictable"`
	Unrouted      int          `json:"unrouted"`
	Reasons       []string     `json:"reasons"`
	Differences   []Difference `json:"differences"`
}

// Difference is a header that left its predicted path.
type Difference struct {
	Src     string `json:"src"`
	Dst     string `json:"dst"`
	Proto   string `json:"proto"`
	SrcPort uint16 `json:"sport"`
	DstPort uint16 `json:"dport"`
	// Switch is the last node that it reached as predicted. Instead of Predicted, Traced came next; the first is "" for a drop, and the second if no one answered.
	Switch    string `json:"switch"`
	Predicted string `json:"predicted"`
	Traced    string `json:"traced"`
}

// A trial is a header, and who should answer for each TTL.
type trial struct {
	Src      string
	Header   forward.Header
	Expected []netip.Addr
	// Beyond is 1 for a packet that should be dropped, to see that it goes no further.
	Beyond int
	doubt  error
}

type order struct {
	Trials   []trial
	Patience time.Duration
}

// Run traces so many TCP and UDP headers over IPv4. With twice as many as there are pairs of hosts, each host sends both to every other.
func Run(ctx context.Context, l *lab.Lab, count int, seed uint64) (Result, error) {
	if err := l.Converge(ctx); err != nil {
		return Result{}, err
	}
	network, err := l.Network(ctx)
	if err != nil {
		return Result{}, err
	}
	trials, err := plan(ctx, l, network, count, rand.New(rand.NewPCG(seed, 0)))
	if err != nil {
		return Result{}, err
	}
	byMachine, err := traceAll(ctx, l, order{trials, patienceFor(predict.TopologyOf(network), l.Scale)})
	if err != nil {
		return Result{}, err
	}
	if after, err := l.Network(ctx); err != nil || after.Version() != network.Version() {
		return Result{}, errors.Join(err, errors.New("the switches' state changed meanwhile: try again once it is steady"))
	}
	r := Result{Version: network.Version(), Reasons: []string{}, Differences: []Difference{}}
	for _, machine := range slices.Sorted(maps.Keys(byMachine)) {
		for _, i := range slices.Sorted(maps.Keys(byMachine[machine])) {
			r.add(predict.TopologyOf(network), trials[i], byMachine[machine][i])
		}
	}
	return r, nil
}

// patienceFor is a round trip at the least.
func patienceFor(t *graph.Topology, scale int) time.Duration {
	var longest time.Duration
	for i := range t.Links {
		longest = max(longest, t.Links[i].Shapes[0].Delay, t.Links[i].Shapes[1].Delay)
	}
	return time.Second/2 + 4*longest*time.Duration(scale*(1+int(slices.Max(t.Distances(0, nil)))))
}

func plan(ctx context.Context, l *lab.Lab, network *predict.Network, count int, random *rand.Rand) (trials []trial, err error) {
	// Host programs leave ports below the ephemeral ones alone.
	const lowestPort, ports = 1024, 32768 - 1024
	hosts := slices.DeleteFunc(slices.Clone(l.Hosts), func(h lab.Host) bool { return h.External })
	if len(hosts) < 2 {
		return nil, input.Errorf("the lab runs fewer than two hosts, so there is no path to trace")
	}
	labelling, err := l.Hostd.Labelling(ctx)
	if err != nil {
		return nil, err
	}
	strides := random.Perm(len(hosts) - 1)
	for i := range count {
		src, round := i%len(hosts), i/len(hosts)
		dst := (src + 1 + strides[(round+src)%len(strides)]) % len(hosts)
		// Each pair has UDP, which shows that it arrives, and TCP by turns.
		h := forward.Header{Src: hosts[src].IP, Dst: hosts[dst].IP, Proto: []forward.Proto{forward.UDP, forward.TCP}[(src+round%len(strides)+round/len(strides))%2]}
		h.SrcPort = uint16(lowestPort + random.IntN(ports))
		h.DstPort = uint16(lowestPort + random.IntN(ports))
		path, doubt := network.Predict(labelling.On(h))
		t := trial{Src: hosts[src].Name, Header: h, doubt: doubt}
		for _, hop := range path {
			if hop.IP.IsValid() {
				t.Expected = append(t.Expected, hop.IP)
			}
		}
		if doubt == nil && (len(t.Expected) == 0 || h.Proto == forward.UDP) {
			t.Header.Proto = forward.UDP
			t.Expected = append(t.Expected, h.Dst) // within a rack there is nothing else to see
		}
		if last := len(path) - 1; errors.Is(doubt, predict.ErrNoRoute) && len(t.Expected) > 0 && slices.IndexFunc(path, func(hop predict.Hop) bool { return hop.Switch == path[last].Switch }) == last {
			t.Beyond = 1
		}
		trials = append(trials, t)
	}
	return trials, nil
}

// traceAll returns the answers for the trials from a machine's hosts, by their index.
var traceAll = lab.NewErrand("verify", func(ctx context.Context, l *lab.Lab, o order) (map[int][]netip.Addr, error) {
	const atOnce = 64
	all := make([][]netip.Addr, len(o.Trials))
	byHost := map[string][]int{}
	for i, t := range o.Trials {
		byHost[t.Src] = append(byHost[t.Src], i)
	}
	var group errgroup.Group
	group.SetLimit(atOnce)
	var own []int
	for _, host := range l.Hosts {
		if l.IsHere(host) && byHost[host.Name] != nil {
			own = append(own, byHost[host.Name]...)
			group.Go(func() error { return traceFrom(ctx, l, host, o, byHost[host.Name], all) })
		}
	}
	answers, err := map[int][]netip.Addr{}, group.Wait()
	for _, i := range own {
		if all[i] != nil {
			answers[i] = all[i]
		}
	}
	return answers, err
})

// traceFrom gives up after a few headers that get no answer, as each takes seconds.
func traceFrom(ctx context.Context, l *lab.Lab, host lab.Host, o order, indexes []int, into [][]netip.Addr) error {
	const mostUnanswered = 4
	var tracer *trace.Tracer
	err := l.Do(host.Name, func() (err error) {
		tracer, err = trace.Open(host.IP)
		return err
	})
	if err != nil {
		return err
	}
	defer tracer.Close()
	tracer.Patience = o.Patience
	for unanswered := 0; len(indexes) > 0 && unanswered < mostUnanswered && err == nil && ctx.Err() == nil; indexes = indexes[1:] {
		t := o.Trials[indexes[0]]
		into[indexes[0]], err = tracer.Trace(t.Header, len(t.Expected)+t.Beyond)
		if slices.Contains(into[indexes[0]], netip.Addr{}) {
			unanswered++
		}
	}
	return errors.Join(err, ctx.Err())
}

func (r *Result) add(t *graph.Topology, trial trial, answers []netip.Addr) {
	r.Headers++
	answers = append(answers, make([]netip.Addr, len(trial.Expected)+1)...)
	for i, expected := range append(trial.Expected, make([]netip.Addr, trial.Beyond)...) {
		if h := trial.Header; answers[i] != expected && (expected.IsValid() || answers[i] != answers[i-1]) {
			last, _ := t.Owner(append([]netip.Addr{h.Src}, trial.Expected...)[i])
			r.Differences = append(r.Differences, Difference{trial.Src, t.HostAt(h.Dst), h.Proto.String(), h.SrcPort, h.DstPort, t.NodeName(last.Node), nameOf(t, expected), nameOf(t, answers[i])})
			return
		}
	}
	switch {
	case trial.doubt == nil:
		r.Matched++
	case errors.Is(trial.doubt, predict.ErrUnpredictable):
		r.Unpredictable++
		if !slices.Contains(r.Reasons, trial.doubt.Error()) {
			r.Reasons = append(r.Reasons, trial.doubt.Error())
		}
	default:
		r.Unrouted++
	}
}

// nameOf is like a hop of a path.
func nameOf(t *graph.Topology, addr netip.Addr) string {
	owner, isKnown := t.Owner(addr)
	switch {
	case !addr.IsValid():
		return ""
	case !isKnown:
		return fmt.Sprint(addr)
	case owner.IsHost || owner.Port == graph.NoPort:
		return t.NodeName(owner.Node)
	}
	return graph.WithParallel(t.NodeName(owner.Node), t.Links[t.Switches[owner.Index].Ports[owner.Port].Link].Parallel)
}
