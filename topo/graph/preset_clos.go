package graph

import (
	"fmt"
	"slices"

	"volur/internal/input"
	"volur/internal/input/units"
)

// A clos describes a Clos network of three tiers: ToRs, aggregation switches (aggs) and cores.
type clos struct {
	pods int
	// podWidth is the number of ToRs in a pod, and also the number of aggs.
	podWidth int
	// coresPerAgg is how many cores an agg is linked to. The i-th agg of every pod is linked to the same cores.
	coresPerAgg  int
	hostsPerRack int
}

func (c clos) build(name string) (*Topology, error) {
	b := newPresetBuilder(name)
	tors := b.addTier("tor", c.pods*c.podWidth, 0)
	aggs := b.addTier("agg", c.pods*c.podWidth, 1)
	cores := b.addTier("core", c.podWidth*c.coresPerAgg, 2)

	b.addHosts(tors, c.hostsPerRack, link1G)
	for i, tor := range tors {
		b.linkToAll(tor, nthGroup(aggs, i/c.podWidth, c.podWidth), link1G)
	}
	for i, agg := range aggs {
		b.linkToAll(agg, nthGroup(cores, i%c.podWidth, c.coresPerAgg), link1G)
	}
	return b.finish()
}

func fatTreePreset(argument string) (*Topology, error) {
	k, err := units.ParseInt("K", argument, 2, 64)
	if err != nil || k%2 != 0 {
		return nil, input.Errorf("fattree takes an even number of ports from 2 to 64, not %q: write it like fattree:4",
			argument)
	}
	return clos{pods: k, podWidth: k / 2, coresPerAgg: k / 2, hostsPerRack: k / 2}.build(fmt.Sprintf("fattree-%d", k))
}

// A leafSpine describes a network of two tiers in which every leaf is linked to every spine.
type leafSpine struct {
	leaves       int
	spines       int
	hostsPerLeaf int
	// halfRate lists, for a leaf, the spines to which its link has half the rate.
	halfRate map[int][]int
}

// paperHalfRate has the two slow uplinks of each leaf of paper-lb-asym. The paper drew its slow links at random.
// Like the paper's, these leave some pairs of leaves with four slow paths out of six.
var paperHalfRate = map[int][]int{0: {0, 3}, 1: {1, 4}, 2: {0, 5}, 3: {2, 3}, 4: {1, 2}, 5: {4, 5}}

func (ls leafSpine) build(name string, link LinkSettings) (*Topology, error) {
	b := newPresetBuilder(name)
	leaves := b.addTier("leaf", ls.leaves, 0)
	spines := b.addTier("spine", ls.spines, 1)

	b.addHosts(leaves, ls.hostsPerLeaf, link)
	for l, leaf := range leaves {
		for s, spine := range spines {
			uplink := link
			if slices.Contains(ls.halfRate[l], s) {
				uplink.Shapes[0].Rate /= 2
				uplink.Shapes[1].Rate /= 2
			}
			b.link(leaf, spine, uplink)
		}
	}
	return b.finish()
}

func leafSpinePreset(arguments string) (*Topology, error) {
	const usage = "leaves, spines and hosts per leaf: write it like leafspine:4,2,8"
	var ls leafSpine
	name, err := readParameters("leafspine", arguments, usage, []parameter{
		{"the number of leaves", 1, 4096, &ls.leaves},
		{"the number of spines", 1, 4096, &ls.spines},
		{"the number of hosts per leaf", 1, 4096, &ls.hostsPerLeaf},
	})
	if err != nil {
		return nil, err
	}
	if err := checkLinkCount(name, ls.leaves*(ls.spines+ls.hostsPerLeaf)); err != nil {
		return nil, err
	}
	return ls.build(name, link1G)
}
