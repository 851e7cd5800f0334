// Package verify traces random headers through a lab, and compares their paths with the predicted ones.
//
// This package is not part of Volur's public API, and may change in any release.
package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"volur/testbed/lab"
	"volur/topo/graph"
	"volur/topo/predict"
)

// Result counts the traced headers by their outcome.
type Result struct {
	// Version is the version of the switch state that the predictions came from.
	Version uint64 `json:"version"`
	// Headers is the number of headers traced.
	Headers int `json:"headers"`
	// Matched counts the headers that went as predicted all the way.
	Matched int `json:"matched"`
	// Unpredictable counts the headers that went as predicted as far as their paths can be predicted.
	Unpredictable int `json:"unpredictable"`
	// Unrouted counts the headers that went as predicted up to a switch that has no route for them.
	Unrouted int `json:"unrouted"`
	// Reasons lists why paths were unpredictable, each reason once.
	Reasons     []string     `json:"reasons"`
	Differences []Difference `json:"differences"`
}

// Difference describes a header that left its predicted path.
type Difference struct {
	Src     string `json:"src"`
	Dst     string `json:"dst"`
	Proto   string `json:"proto"`
	SrcPort uint16 `json:"sport"`
	DstPort uint16 `json:"dport"`
	// Switch is the last node that the header reached as predicted.
	Switch string `json:"switch"`
	// Predicted is the node that should have come next, or "" if the packet should have been dropped.
	Predicted string `json:"predicted"`
	// Traced is the node that did come next, or "" if no node answered.
	Traced string `json:"traced"`
}

// Run traces count random TCP and UDP headers over IPv4. If count is at least twice the number of ordered
// pairs of hosts, every host sends both protocols to every other host.
func Run(ctx context.Context, l *lab.Lab, count int, seed uint64) (Result, error) {
	if err := l.Converge(ctx); err != nil {
		return Result{}, err
	}
	network, err := l.Network(ctx)
	if err != nil {
		return Result{}, err
	}
	topology := predict.TopologyOf(network)

	cases, err := drawCases(ctx, l, network, count, rand.New(rand.NewPCG(seed, 0)))
	if err != nil {
		return Result{}, err
	}
	request := traceRequest{Cases: cases, Timeout: traceTimeout(topology, l.Scale)}
	tracesByMachine, err := traceOnEachMachine(ctx, l, request)
	if err != nil {
		return Result{}, err
	}
	if after, err := l.Network(ctx); err != nil || after.Version() != network.Version() {
		changed := errors.New("the switch state changed during the traces: try again once it is steady")
		return Result{}, errors.Join(err, changed)
	}

	result := Result{Version: network.Version(), Reasons: []string{}, Differences: []Difference{}}
	for _, machine := range slices.Sorted(maps.Keys(tracesByMachine)) {
		traces := tracesByMachine[machine]
		for _, i := range slices.Sorted(maps.Keys(traces)) {
			result.add(topology, cases[i], traces[i])
		}
	}
	return result, nil
}

// add counts the outcome of one case, given the addresses that answered its trace.
func (r *Result) add(t *graph.Topology, c testCase, traced []netip.Addr) {
	r.Headers++
	if difference, differs := firstDifference(t, c, traced); differs {
		r.Differences = append(r.Differences, difference)
		return
	}
	switch {
	case c.predictErr == nil:
		r.Matched++
	case errors.Is(c.predictErr, predict.ErrUnpredictable):
		r.Unpredictable++
		if reason := c.predictErr.Error(); !slices.Contains(r.Reasons, reason) {
			r.Reasons = append(r.Reasons, reason)
		}
	default:
		r.Unrouted++
	}
}

// firstDifference finds the first hop where a trace differs from the prediction.
func firstDifference(t *graph.Topology, c testCase, traced []netip.Addr) (_ Difference, differs bool) {
	h := c.Header
	previous := h.Src
	for i := range c.maxTTL() {
		want := addrAt(c.Expected, i)
		got := addrAt(traced, i)
		// Past the point where a packet should be dropped, the switch that drops it may answer again.
		isRepeat := !want.IsValid() && got == previous
		if got == want || isRepeat {
			previous = got
			continue
		}
		lastReached, _ := t.Owner(previous)
		return Difference{
			Src:       c.Src,
			Dst:       t.HostAt(h.Dst),
			Proto:     h.Proto.String(),
			SrcPort:   h.SrcPort,
			DstPort:   h.DstPort,
			Switch:    t.NodeName(lastReached.Node),
			Predicted: hopName(t, want),
			Traced:    hopName(t, got),
		}, true
	}
	return Difference{}, false
}

// addrAt returns addrs[i], or the zero Addr if the list is shorter.
func addrAt(addrs []netip.Addr, i int) netip.Addr {
	if i >= len(addrs) {
		return netip.Addr{}
	}
	return addrs[i]
}

// hopName names the owner of an address in the form that a path has, such as "s2#1".
func hopName(t *graph.Topology, addr netip.Addr) string {
	owner, isKnown := t.Owner(addr)
	switch {
	case !addr.IsValid():
		return ""
	case !isKnown:
		return fmt.Sprint(addr)
	case owner.IsHost || owner.Port == graph.NoPort:
		return t.NodeName(owner.Node)
	}
	link := t.Switches[owner.Index].Ports[owner.Port].Link
	return graph.WithParallel(t.NodeName(owner.Node), t.Links[link].Parallel)
}
