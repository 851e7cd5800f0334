package graph

import (
	"maps"
	"slices"
	"strings"

	"volur/internal/input"
)

// A HostSet has some hosts, by index, with all their further interfaces.
type HostSet map[int]bool

// Partition returns the hosts on the two sides of a partition. Each side lists hosts, racks and patterns, as in
// "h1,tor2,db*". If one side includes the other, it stands for the rest, so "h1" and "*" set h1 apart from all others.
func (t *Topology) Partition(first, second string) (a, b HostSet, err error) {
	a, err = t.hostSet(first)
	if err != nil {
		return nil, nil, err
	}
	b, err = t.hostSet(second)
	if err != nil {
		return nil, nil, err
	}

	common := slices.DeleteFunc(slices.Sorted(maps.Keys(a)), func(host int) bool { return !b[host] })
	switch {
	case len(common) == 0:
	case len(common) == len(a) && len(a) < len(b):
		maps.DeleteFunc(b, func(host int, _ bool) bool { return a[host] })
	case len(common) == len(b) && len(b) < len(a):
		maps.DeleteFunc(a, func(host int, _ bool) bool { return b[host] })
	default:
		return nil, nil, input.Errorf("%s is on both sides of the partition, in %q and in %q: leave it out of one",
			t.Hosts[common[0]].Name, first, second)
	}
	return a, b, nil
}

// WholeRacks lists the ToRs whose hosts are all in a set.
func (t *Topology) WholeRacks(set HostSet) []int {
	return slices.DeleteFunc(t.Racks(), func(tor int) bool {
		sw := &t.Switches[tor]
		return slices.ContainsFunc(sw.hostPorts, func(port int) bool { return !set[sw.Ports[port].Peer.Index] })
	})
}

func (t *Topology) hostSet(list string) (HostSet, error) {
	names := t.HostNames()
	for _, tor := range t.Racks() {
		names = append(names, t.Switches[tor].Name)
	}
	var patterns []string
	for item := range strings.SplitSeq(list, ",") {
		item = strings.TrimSpace(item)
		if item == "" {
			return nil, input.Errorf("cannot read %q as a side of a partition: list hosts or racks, as in h1,h2", list)
		}
		if _, isNode := t.nodes[item]; isNode && !slices.Contains(names, item) {
			return nil, input.Errorf("%s is neither a whole host nor a switch with hosts: name hosts or racks", item)
		}
		patterns = append(patterns, item)
	}
	if err := input.CheckPatterns(patterns, "host or rack", names); err != nil {
		return nil, err
	}

	set := HostSet{}
	for _, sw := range t.Switches {
		isRackNamed := input.MatchesAny(patterns, sw.Name)
		for _, port := range sw.hostPorts {
			host := sw.Ports[port].Peer.Index
			if isRackNamed || input.MatchesAny(patterns, t.WholeName(host)) {
				for _, entry := range t.InterfacesOf(t.Whole(host)) {
					set[entry] = true
				}
			}
		}
	}
	return set, nil
}
