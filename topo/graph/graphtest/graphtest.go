// Package graphtest draws random topologies and headers for property tests.
//
// This package is not part of Volur's public API, and may change in any release.
package graphtest

import (
	"fmt"
	"time"

	"pgregory.net/rapid"

	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Hash draws any hash settings.
func Hash(t *rapid.T) forward.Hash {
	return forward.Hash{
		Function:  rapid.SampledFrom(forward.Functions).Draw(t, "function"),
		Seed:      rapid.Uint32().Draw(t, "seed"),
		Rotate:    rapid.Uint8Range(0, 15).Draw(t, "rotate"),
		Fields:    hashFields(t),
		Symmetric: rapid.Bool().Draw(t, "symmetric"),
	}
}

// hashFields draws a set that has most fields: a field is left out only if two draws both have its bit.
func hashFields(t *rapid.T) forward.Fields {
	leftOut := rapid.Uint8().Draw(t, "fields left out") & rapid.Uint8().Draw(t, "and")
	return forward.AllFields &^ forward.Fields(leftOut)
}

// Topology draws a connected graph with cycles and parallel links, and any switch settings.
func Topology(t *rapid.T) *graph.Topology {
	b := graph.NewBuilder("drawn", graph.DefaultConvergence)
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	name := func(sw int) string { return fmt.Sprint("s", sw) }

	// The switches first form a tree, so that the graph is connected.
	switches := rapid.IntRange(2, 8).Draw(t, "switches")
	for sw := range switches {
		group := rapid.SampledFrom(forward.GroupKinds).Draw(t, "group")
		must(b.AddSwitch(name(sw), graph.Forwarding{Hash: Hash(t), Group: group, LAG: rapid.Bool().Draw(t, "lag")}))
		if sw > 0 {
			parent := rapid.IntRange(0, sw-1).Draw(t, "parent")
			must(b.AddLink(name(sw), name(parent), link(t)))
		}
	}
	for range rapid.IntRange(1, 14).Draw(t, "more links") {
		from := rapid.IntRange(0, switches-1).Draw(t, "from")
		to := (from + rapid.IntRange(1, switches-1).Draw(t, "step")) % switches
		must(b.AddLink(name(from), name(to), link(t)))
	}

	for host := range rapid.IntRange(2, 6).Draw(t, "hosts") {
		hostName := fmt.Sprint("h", host)
		rack := (host*3 + rapid.IntRange(0, 1).Draw(t, "rack")) % switches
		must(b.AddHost(hostName))
		must(b.AddLink(hostName, name(rack), link(t)))
	}

	topology, err := b.Finish()
	must(err)
	return topology
}

// link draws a weight, and a rate and a delay for each direction. A rate of 0 is unlimited.
func link(t *rapid.T) graph.LinkSettings {
	settings := graph.DefaultLink()
	settings.Weight = rapid.IntRange(0, 3).Draw(t, "weight")
	for side := range settings.Shapes {
		settings.Shapes[side].Rate = units.Rate(rapid.IntRange(0, 3).Draw(t, "rate")) * units.Gbit
		settings.Shapes[side].Delay = time.Duration(rapid.IntRange(0, 2).Draw(t, "delay")) * 1500
	}
	return settings
}

// Header draws a TCP or UDP header between two hosts, of either family.
func Header(t *rapid.T, topology *graph.Topology) forward.Header {
	hosts := len(topology.Hosts)
	src := rapid.IntRange(0, hosts-1).Draw(t, "src")
	dst := (src + rapid.IntRange(1, hosts-1).Draw(t, "dst")) % hosts
	ipv6 := rapid.Bool().Draw(t, "ipv6")
	h := forward.Header{
		Src:     topology.HostAddrs(src).Of(ipv6),
		Dst:     topology.HostAddrs(dst).Of(ipv6),
		Proto:   rapid.SampledFrom([]forward.Proto{forward.TCP, forward.UDP}).Draw(t, "proto"),
		SrcPort: rapid.Uint16().Draw(t, "sport"),
		DstPort: rapid.Uint16().Draw(t, "dport"),
	}
	if ipv6 {
		h.FlowLabel = rapid.Uint32Range(0, forward.MaxFlowLabel).Draw(t, "label")
	}
	return h
}

// DownLinks draws a set of up to three links that are down.
func DownLinks(t *rapid.T, topology *graph.Topology) map[int]bool {
	down := map[int]bool{}
	for range rapid.IntRange(0, 3).Draw(t, "down") {
		down[rapid.IntRange(0, len(topology.Links)-1).Draw(t, "link")] = true
	}
	return down
}
