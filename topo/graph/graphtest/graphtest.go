// Package graphtest draws topologies and headers for property tests.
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
		Fields:    forward.AllFields &^ forward.Fields(rapid.Uint8().Draw(t, "fields left out")&rapid.Uint8().Draw(t, "and")),
		Symmetric: rapid.Bool().Draw(t, "symmetric"),
	}
}

// Topology draws a connected graph with cycles and parallel links, and any switch settings.
func Topology(t *rapid.T) *graph.Topology {
	b := graph.NewBuilder("drawn", graph.DefaultConvergence)
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	switches := rapid.IntRange(2, 8).Draw(t, "switches")
	name := func(sw int) string { return fmt.Sprint("s", sw) }
	for sw := range switches {
		group := rapid.SampledFrom(forward.GroupKinds).Draw(t, "group")
		must(b.AddSwitch(name(sw), graph.Forwarding{Hash: Hash(t), Group: group, LAG: rapid.Bool().Draw(t, "lag")}))
		if sw > 0 {
			must(b.AddLink(name(sw), name(rapid.IntRange(0, sw-1).Draw(t, "parent")), link(t)))
		}
	}
	for range rapid.IntRange(1, 14).Draw(t, "more links") {
		from := rapid.IntRange(0, switches-1).Draw(t, "from")
		must(b.AddLink(name(from), name((from+rapid.IntRange(1, switches-1).Draw(t, "step"))%switches), link(t)))
	}
	for host := range rapid.IntRange(2, 6).Draw(t, "hosts") {
		must(b.AddHost(fmt.Sprint("h", host)))
		must(b.AddLink(fmt.Sprint("h", host), name((host*3+rapid.IntRange(0, 1).Draw(t, "rack"))%switches), link(t)))
	}
	topology, err := b.Finish()
	must(err)
	return topology
}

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
		Src: topology.HostAddrs(src).Of(ipv6), Dst: topology.HostAddrs(dst).Of(ipv6),
		Proto:   rapid.SampledFrom([]forward.Proto{forward.TCP, forward.UDP}).Draw(t, "proto"),
		SrcPort: rapid.Uint16().Draw(t, "sport"), DstPort: rapid.Uint16().Draw(t, "dport"),
	}
	if ipv6 {
		h.FlowLabel = rapid.Uint32Range(0, forward.MaxFlowLabel).Draw(t, "label")
	}
	return h
}

// DownLinks draws a few links to be down.
func DownLinks(t *rapid.T, topology *graph.Topology) map[int]bool {
	down := map[int]bool{}
	for range rapid.IntRange(0, 3).Draw(t, "down") {
		down[rapid.IntRange(0, len(topology.Links)-1).Draw(t, "link")] = true
	}
	return down
}
