package graph

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/forward"
)

// PresetNames lists the presets as users write them.
var PresetNames = []string{"paper", "paper-lb", "paper-lb-asym", "leafspine:L,S,H", "fattree:K", "vl2:DA,DI[,H]", "jellyfish:N,R,H[,SEED]", "facebook[:HOSTS]"}

const presetDelay = 5 * time.Microsecond

// Preset builds the topology that spec names. It returns nil and no error if spec is no preset.
func Preset(spec string) (*Topology, error) {
	kind, arguments, _ := strings.Cut(strings.ToLower(spec), ":")
	switch {
	case kind == "leafspine":
		return leafSpinePreset(arguments)
	case kind == "fattree":
		return fatTreePreset(arguments)
	case kind == "vl2":
		return vl2Preset(arguments)
	case kind == "jellyfish":
		return jellyfishPreset(arguments)
	case kind == "facebook":
		return facebookPreset(arguments)
	case arguments != "":
		return nil, nil
	case kind == "paper":
		return newPreset(kind, units.Gbit, 30*units.KB).clos(3, 4, 2, 4)
	case kind == "paper-lb", kind == "paper-lb-asym":
		// 65 full frames is the threshold that the DCTCP paper gives for 10 Gbit/s.
		return newPreset(kind, 10*units.Gbit, 65*1500).leafSpine(6, 6, 12, kind == "paper-lb-asym")
	}
	return nil, nil
}

func leafSpinePreset(arguments string) (*Topology, error) {
	n, name, err := readParameters("leafspine", arguments, "leaves, spines and hosts a leaf: write it like leafspine:4,2,8",
		parameter{"the number of leaves", 1, 4096, 0}, parameter{"the number of spines", 1, 4096, 0}, parameter{"the number of hosts a leaf", 1, 4096, 0})
	if err != nil {
		return nil, err
	} else if err := checkSize(name, n[0]*(n[1]+n[2])); err != nil {
		return nil, err
	}
	return newPreset(name, units.Gbit, 30*units.KB).leafSpine(n[0], n[1], n[2], false)
}

func fatTreePreset(argument string) (*Topology, error) {
	k, err := units.ParseInt("K", argument, 2, 64)
	if err != nil || k%2 != 0 {
		return nil, input.Errorf("fattree takes an even number of ports from 2 to 64, not %q: write it like fattree:4", argument)
	}
	return newPreset(fmt.Sprintf("fattree-%d", k), units.Gbit, 30*units.KB).clos(k, k/2, k/2, k/2)
}

type preset struct {
	builder  *Builder
	settings LinkSettings
	err      error
}

func newPreset(name string, rate units.Rate, ecn units.Size) *preset {
	p := &preset{builder: NewBuilder(name, DefaultConvergence), settings: DefaultLink()}
	for side := range p.settings.Shapes {
		shape := &p.settings.Shapes[side]
		shape.Rate = rate
		shape.Delay = presetDelay
		shape.ECN = ecn
		shape.Buffer = max(shape.Buffer, 8*ecn)
	}
	return p
}

// clos builds pods of width ToRs and width aggs. Agg i of each pod has the same cores.
func (p *preset) clos(pods, width, coresPerAgg, hostsPerRack int) (*Topology, error) {
	tors := p.tier("tor", pods*width, 0)
	aggs := p.tier("agg", pods*width, 1)
	cores := p.tier("core", width*coresPerAgg, 2)
	p.racks(tors, hostsPerRack)
	for i, tor := range tors {
		p.linkAll([]string{tor}, aggs[i/width*width:][:width], p.settings)
	}
	for i, agg := range aggs {
		p.linkAll([]string{agg}, cores[i%width*coresPerAgg:][:coresPerAgg], p.settings)
	}
	return p.finish()
}

// halfRateSpines has the two slow uplinks of each leaf of paper-lb-asym. The paper drew its own at
// random; like those, these leave some pairs of leaves with four slow paths out of six.
var halfRateSpines = [6][2]int{{0, 3}, {1, 4}, {0, 5}, {2, 3}, {1, 2}, {4, 5}}

func (p *preset) leafSpine(leafCount, spineCount, hostsPerLeaf int, asymmetric bool) (*Topology, error) {
	leaves := p.tier("leaf", leafCount, 0)
	spines := p.tier("spine", spineCount, 1)
	p.racks(leaves, hostsPerLeaf)
	for l, leaf := range leaves {
		for s, spine := range spines {
			settings := p.settings
			if asymmetric && (s == halfRateSpines[l][0] || s == halfRateSpines[l][1]) {
				settings.Shapes[0].Rate /= 2
				settings.Shapes[1].Rate /= 2
			}
			p.link(leaf, spine, settings)
		}
	}
	return p.finish()
}

// tierHashes differ in polynomial, so that the tiers choose independently, there and back.
var tierHashes = [3]forward.Hash{
	{Function: forward.CRC32Low},
	{Function: forward.CRC16CCITT},
	{Function: forward.CRC32High},
}

func (p *preset) tier(prefix string, count, tier int) []string {
	names := numbered(prefix, count)
	for _, name := range names {
		forwarding := DefaultForwarding(name)
		forwarding.Hash.Function = tierHashes[tier].Function
		forwarding.Hash.Rotate = tierHashes[tier].Rotate
		p.err = cmp.Or(p.err, p.builder.AddSwitch(name, forwarding))
	}
	return names
}

func (p *preset) racks(switches []string, hostsPerRack int) {
	for i, host := range numbered("h", len(switches)*hostsPerRack) {
		p.err = cmp.Or(p.err, p.builder.AddHost(host))
		p.link(host, switches[i/hostsPerRack], p.settings)
	}
}

func (p *preset) link(a, b string, settings LinkSettings) {
	p.err = cmp.Or(p.err, p.builder.AddLink(a, b, settings))
}

func (p *preset) linkAll(lower, upper []string, settings LinkSettings) {
	for _, a := range lower {
		for _, b := range upper {
			p.link(a, b, settings)
		}
	}
}

func (p *preset) finish() (*Topology, error) {
	if p.err != nil {
		return nil, p.err
	}
	return p.builder.Finish()
}

func numbered(prefix string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i+1)
	}
	return names
}
