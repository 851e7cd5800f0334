package graph

import (
	"math/rand/v2"
	"slices"

	"volur/internal/input"
)

// vl2Preset follows Greenberg et al. (SIGCOMM 2009). Each ToR is linked to two aggregation switches (aggs), and each
// agg to every intermediate switch.
func vl2Preset(arguments string) (*Topology, error) {
	const usage = "the ports of an agg and of an intermediate switch, both even, and optionally the hosts per rack: " +
		"write it like vl2:4,4,2"
	var aggPorts, intermediatePorts int
	hostsPerRack := 20
	name, err := readParameters("vl2", arguments, usage, []parameter{
		{"the ports of an agg", 2, 256, &aggPorts},
		{"the ports of an intermediate switch", 2, 256, &intermediatePorts},
		{"the number of hosts per rack", 1, 4096, &hostsPerRack},
	})
	if err != nil {
		return nil, err
	}
	if aggPorts%2 != 0 || intermediatePorts%2 != 0 {
		return nil, input.Errorf("vl2 takes even numbers of ports: write it like vl2:4,4,2")
	}
	racks := aggPorts * intermediatePorts / 4
	// A rack has two uplinks, and there are as many links again above the aggs.
	if err := checkLinkCount(name, racks*(4+hostsPerRack)); err != nil {
		return nil, err
	}

	b := newPresetBuilder(name)
	tors := b.addTier("tor", racks, 0)
	aggs := b.addTier("agg", intermediatePorts, 1)
	intermediates := b.addTier("int", aggPorts/2, 2)

	b.addHosts(tors, hostsPerRack, link1G)
	torsPerAgg := aggPorts / 2
	for i, tor := range tors {
		b.linkToAll(tor, nthGroup(aggs, i/torsPerAgg, 2), link10G)
	}
	for _, agg := range aggs {
		b.linkToAll(agg, intermediates, link10G)
	}
	return b.finish()
}

// facebookPreset has the shape of Facebook's fabric (Andreyev, 2014). A pod has 48 racks and four fabric switches.
// Each of the four is linked to one plane of 48 spines.
func facebookPreset(arguments string) (*Topology, error) {
	const (
		hostsPerRack   = 40
		racksPerPod    = 48
		planes         = 4
		spinesPerPlane = 48

		usage = "a number of hosts: write it like facebook:10000"
	)
	hosts := 100_000
	name, err := readParameters("facebook", arguments, usage, []parameter{
		{"the number of hosts", hostsPerRack, 500_000, &hosts},
	})
	if err != nil {
		return nil, err
	}
	if hosts%hostsPerRack != 0 {
		return nil, input.Errorf("facebook has racks of %d hosts: give a multiple of that", hostsPerRack)
	}
	racks := hosts / hostsPerRack
	pods := (racks + racksPerPod - 1) / racksPerPod

	b := newPresetBuilder(name)
	tors := b.addTier("tor", racks, 0)
	fabrics := b.addTier("fabric", planes*pods, 1)
	spines := b.addTier("spine", planes*spinesPerPlane, 2)

	b.addHosts(tors, hostsPerRack, link10G)
	for i, tor := range tors {
		b.linkToAll(tor, nthGroup(fabrics, i/racksPerPod, planes), link40G)
	}
	for i, fabric := range fabrics {
		b.linkToAll(fabric, nthGroup(spines, i%planes, spinesPerPlane), link40G)
	}
	return b.finish()
}

// jellyfishPreset is a random regular graph (Singla et al., NSDI 2012). The same seed always gives the same graph.
func jellyfishPreset(arguments string) (*Topology, error) {
	const usage = "switches, links from each to other switches, hosts per switch, and optionally a seed: " +
		"write it like jellyfish:16,4,2"
	var switchCount, degree, hostsPerSwitch int
	seed := 1
	name, err := readParameters("jellyfish", arguments, usage, []parameter{
		{"the number of switches", 3, 16384, &switchCount},
		{"the links of a switch", 2, 64, &degree},
		{"the number of hosts per switch", 1, 4096, &hostsPerSwitch},
		{"the seed", 0, 1<<31 - 1, &seed},
	})
	if err != nil {
		return nil, err
	}
	if degree >= switchCount || switchCount*degree%2 != 0 {
		return nil, input.Errorf(
			"%d switches cannot have %d links each: give more switches than links, and make one of the two even",
			switchCount, degree)
	}
	if err := checkLinkCount(name, switchCount*degree/2+switchCount*hostsPerSwitch); err != nil {
		return nil, err
	}

	b := newPresetBuilder(name)
	switches := numberedNames("s", switchCount)
	for _, sw := range switches {
		b.addSwitch(sw, DefaultForwarding(sw))
	}
	b.addHosts(switches, hostsPerSwitch, link1G)
	for _, ends := range randomRegular(switchCount, degree, rand.NewPCG(uint64(seed), 0)) {
		b.link(switches[ends[0]], switches[ends[1]], link1G)
	}
	return b.finish()
}

// randomRegular returns the sorted links of a random graph in which every node has the same degree.
//
// It begins with a ring lattice, and swaps the ends of random pairs of links. It leaves the ring itself alone, so that
// the graph stays connected. Nearly every random regular graph has such a cycle (Robinson and Wormald, 1994).
func randomRegular(nodes, degree int, random *rand.PCG) (links [][2]int) {
	const swapsPerLink = 10
	linkOf := func(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }
	exists := map[[2]int]bool{}
	add := func(a, b int) {
		links = append(links, linkOf(a, b))
		exists[linkOf(a, b)] = true
	}

	for distance := 1; distance <= degree/2; distance++ {
		for node := range nodes {
			add(node, (node+distance)%nodes)
		}
	}
	if degree%2 == 1 { // Each node gets its last link to the node opposite.
		for node := range nodes / 2 {
			add(node, node+nodes/2)
		}
	}

	chords := links[nodes:] // all links but the ring
	for range swapsPerLink * len(chords) {
		a := &chords[random.Uint64()%uint64(len(chords))]
		b := &chords[random.Uint64()%uint64(len(chords))]
		side := random.Uint64() % 2
		newA := linkOf(a[0], b[side])
		newB := linkOf(a[1], b[1-side])

		makesLoop := newA[0] == newA[1] || newB[0] == newB[1]
		if makesLoop || newA == newB || exists[newA] || exists[newB] {
			continue
		}
		exists[*a], exists[*b] = false, false
		exists[newA], exists[newB] = true, true
		*a, *b = newA, newB
	}
	slices.SortFunc(links, func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
	return links
}
