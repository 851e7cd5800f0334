package graph

import (
	"cmp"
	"fmt"
	"time"

	"volur/internal/input/units"
	"volur/topo/forward"
)

// The links of the presets.
var (
	link1G = presetLink(units.Gbit, 30*units.KB)
	// The DCTCP paper gives an ECN threshold of 65 full frames for 10 Gbit/s.
	link10G = presetLink(10*units.Gbit, 65*1500)
	link40G = presetLink(40*units.Gbit, 260*1500)
)

func presetLink(rate units.Rate, ecn units.Size) LinkSettings {
	settings := DefaultLink()
	for side := range settings.Shapes {
		shape := &settings.Shapes[side]
		shape.Rate = rate
		shape.Delay = 5 * time.Microsecond
		shape.ECN = ecn
		shape.Buffer = max(shape.Buffer, 8*ecn)
	}
	return settings
}

// tierFunctions has the hash function of each tier, from the bottom up. They differ, so that the tiers choose
// independently of each other in both directions of a flow.
var tierFunctions = [3]forward.Function{forward.CRC32Low, forward.CRC16CCITT, forward.CRC32High}

// A presetBuilder is a Builder that adds whole tiers, and keeps its first error for finish to return.
type presetBuilder struct {
	builder *Builder
	err     error
}

func newPresetBuilder(name string) *presetBuilder {
	return &presetBuilder{builder: NewBuilder(name, DefaultConvergence)}
}

func (b *presetBuilder) addSwitch(name string, forwarding Forwarding) {
	b.err = cmp.Or(b.err, b.builder.AddSwitch(name, forwarding))
}

// addTier adds count switches, named prefix1, prefix2 and so on, and returns their names. The ToRs are tier 0.
func (b *presetBuilder) addTier(prefix string, count, tier int) []string {
	names := numberedNames(prefix, count)
	for _, name := range names {
		forwarding := DefaultForwarding(name)
		forwarding.Hash.Function = tierFunctions[tier]
		b.addSwitch(name, forwarding)
	}
	return names
}

// addHosts adds hostsPerRack hosts to each of the switches.
func (b *presetBuilder) addHosts(switches []string, hostsPerRack int, settings LinkSettings) {
	for i, host := range numberedNames("h", len(switches)*hostsPerRack) {
		b.err = cmp.Or(b.err, b.builder.AddHost(host))
		b.link(host, switches[i/hostsPerRack], settings)
	}
}

func (b *presetBuilder) link(from, to string, settings LinkSettings) {
	b.err = cmp.Or(b.err, b.builder.AddLink(from, to, settings))
}

func (b *presetBuilder) linkToAll(from string, others []string, settings LinkSettings) {
	for _, to := range others {
		b.link(from, to, settings)
	}
}

func (b *presetBuilder) finish() (*Topology, error) {
	if b.err != nil {
		return nil, b.err
	}
	return b.builder.Finish()
}

func numberedNames(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i+1)
	}
	return names
}

// nthGroup divides names into consecutive groups of one size, and returns group n, counted from 0.
func nthGroup(names []string, n, size int) []string { return names[n*size : (n+1)*size] }
