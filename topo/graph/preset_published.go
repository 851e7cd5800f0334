package graph

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
)

// A parameter is one number of a preset. One that has a default may be left out.
type parameter struct {
	what            string
	lowest, highest int
	byDefault       int
}

// readParameters also returns a name for the topology.
func readParameters(kind, arguments, example string, parameters ...parameter) (values []int, name string, err error) {
	texts, name := strings.Split(arguments, ","), kind
	if arguments == "" {
		texts = nil
	}
	for i, p := range parameters {
		values = append(values, p.byDefault)
		switch {
		case len(texts) > len(parameters) || i >= len(texts) && p.byDefault == 0:
			return nil, "", input.Errorf("%s takes %s", kind, example)
		case i < len(texts):
			values[i], err = units.ParseInt(p.what, texts[i], p.lowest, p.highest)
			if err != nil {
				return nil, "", fmt.Errorf("%s: %w", kind, err)
			}
			name += fmt.Sprint("-", values[i])
		}
	}
	return values, name, nil
}

func checkSize(name string, links int) error {
	if links > MostLinks {
		return input.Errorf("%s has %d links, above the limit of %d: make it smaller", name, links, MostLinks)
	}
	return nil
}

// vl2Preset follows Greenberg et al. (SIGCOMM 2009): every agg is linked to every intermediate switch, and each ToR to two aggs.
func vl2Preset(arguments string) (*Topology, error) {
	n, name, err := readParameters("vl2", arguments, "the ports of an agg and of an intermediate switch, both even, and perhaps hosts a rack: write it like vl2:4,4,2",
		parameter{"the ports of an agg", 2, 256, 0}, parameter{"the ports of an intermediate switch", 2, 256, 0}, parameter{"the number of hosts a rack", 1, 4096, 20})
	if err != nil {
		return nil, err
	} else if n[0]%2+n[1]%2 != 0 {
		return nil, input.Errorf("vl2 takes even numbers of ports: write it like vl2:4,4,2")
	} else if err := checkSize(name, n[0]*n[1]/4*(4+n[2])); err != nil {
		return nil, err
	}
	p := newPreset(name, units.Gbit, 30*units.KB)
	fast := newPreset(name, 10*units.Gbit, 65*1500).settings
	tors := p.tier("tor", n[0]*n[1]/4, 0)
	aggs := p.tier("agg", n[1], 1)
	intermediates := p.tier("int", n[0]/2, 2)
	p.racks(tors, n[2])
	for i, tor := range tors {
		p.linkAll([]string{tor}, aggs[i/(n[0]/2)*2:][:2], fast)
	}
	p.linkAll(aggs, intermediates, fast)
	return p.finish()
}

// facebookPreset has the shape of Andreyev's fabric (2014): pods of 48 racks and four fabric switches, each in a plane of 48 spines.
func facebookPreset(arguments string) (*Topology, error) {
	const hostsPerRack, racksPerPod, planes, spinesPerPlane = 40, 48, 4, 48
	n, name, err := readParameters("facebook", arguments, "a number of hosts: write it like facebook:10000", parameter{"the number of hosts", hostsPerRack, 500_000, 100_000})
	if err != nil {
		return nil, err
	} else if n[0]%hostsPerRack != 0 {
		return nil, input.Errorf("facebook has racks of %d hosts: give a multiple of that", hostsPerRack)
	}
	racks := n[0] / hostsPerRack
	p := newPreset(name, 10*units.Gbit, 65*1500)
	fast := newPreset(name, 40*units.Gbit, 260*1500).settings
	pods := (racks + racksPerPod - 1) / racksPerPod
	tors := p.tier("tor", racks, 0)
	fabrics := p.tier("fabric", planes*pods, 1)
	spines := p.tier("spine", planes*spinesPerPlane, 2)
	p.racks(tors, hostsPerRack)
	for i, tor := range tors {
		p.linkAll([]string{tor}, fabrics[i/racksPerPod*planes:][:planes], fast)
	}
	for i, fabric := range fabrics {
		p.linkAll([]string{fabric}, spines[i%planes*spinesPerPlane:][:spinesPerPlane], fast)
	}
	return p.finish()
}

// jellyfishPreset is a random regular graph (Singla et al., NSDI 2012). A seed always gives the same one.
func jellyfishPreset(arguments string) (*Topology, error) {
	n, name, err := readParameters("jellyfish", arguments, "switches, links of each to others, hosts at each, and perhaps a seed: write it like jellyfish:16,4,2",
		parameter{"the number of switches", 3, 16384, 0}, parameter{"the links of a switch", 2, 64, 0}, parameter{"the number of hosts a switch", 1, 4096, 0}, parameter{"the seed", 0, 1<<31 - 1, 1})
	if err != nil {
		return nil, err
	} else if n[1] >= n[0] || n[0]*n[1]%2 != 0 {
		return nil, input.Errorf("%d switches cannot have %d links each: give more switches than links, and make one of the two even", n[0], n[1])
	} else if err := checkSize(name, n[0]*n[1]/2+n[0]*n[2]); err != nil {
		return nil, err
	}
	p := newPreset(name, units.Gbit, 30*units.KB)
	switches := numbered("s", n[0])
	for _, sw := range switches {
		_ = p.builder.AddSwitch(sw, DefaultForwarding(sw)) // the names are sound
	}
	p.racks(switches, n[2])
	for _, pair := range randomRegular(n[0], n[1], rand.NewPCG(uint64(n[3]), 0)) {
		p.link(switches[pair[0]], switches[pair[1]], p.settings)
	}
	return p.finish()
}

// randomRegular begins with a ring lattice and swaps the ends of random pairs of links. It keeps the ring itself, so that the
// graph stays connected: nearly every random regular graph has such a cycle (Robinson and Wormald, 1994).
func randomRegular(nodes, degree int, random *rand.PCG) (links [][2]int) {
	const swapsPerLink = 10
	sorted := func(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }
	exists := map[[2]int]bool{}
	add := func(a, b int) {
		links = append(links, sorted(a, b))
		exists[sorted(a, b)] = true
	}
	for reach := 1; reach <= degree/2; reach++ {
		for node := range nodes {
			add(node, (node+reach)%nodes)
		}
	}
	for node := range nodes / 2 * (degree % 2) {
		add(node, node+nodes/2)
	}
	chords := links[nodes:]
	for range swapsPerLink * len(chords) {
		one := &chords[random.Uint64()%uint64(len(chords))]
		other := &chords[random.Uint64()%uint64(len(chords))]
		side := random.Uint64() % 2
		first := sorted(one[0], other[side])
		second := sorted(one[1], other[1-side])
		if first[0] != first[1] && second[0] != second[1] && first != second && !exists[first] && !exists[second] {
			exists[*one], exists[*other], exists[first], exists[second] = false, false, true, true
			*one, *other = first, second
		}
	}
	slices.SortFunc(links, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
	return links
}
