package results

import (
	"maps"
	"slices"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

// Place records what scoring needs to know of the topology, for the faults that are not simply a lossy link, switch or
// route entry. A fault that does not fit the topology is left as it is.
//
// Reordering, duplication, a pause and a kill lose nothing, so a suspect that they cause is wrong. A delay belongs
// among a verdict's delayed links, and a lower rate among its congested ones. But a long delay times probes out, and a
// lower rate does drop packets, so to suspect their place is tolerated.
func (f *Fault) Place(t *graph.Topology) {
	isLossy := control.IsLossy(f.Fault)
	isSlow := f.Delay > 0 || f.Rate > 0
	switch {
	case !isLossy && !isSlow:
	case f.Kind == control.OnPartition && len(f.Nodes) == 2:
		f.placePartition(t)
	case isLossy && f.Kind == control.OnHost:
		f.Silent = linksOf(t, f.Fault)
	case isSlow:
		f.Tolerated = linksOf(t, f.Fault)
		if f.Kind == control.OnSwitch {
			f.Tolerated = append(f.Tolerated, localize.Component{Kind: localize.Switch, Nodes: f.Nodes})
		}
	}
}

// linksOf returns the links that a fault on a link, a switch or a host acts on.
func linksOf(t *graph.Topology, f control.Fault) []localize.Component {
	var directions []graph.Direction
	switch len(f.Nodes) {
	case 1:
		if node, err := t.Node(f.Nodes[0]); err == nil {
			directions = t.Outgoing(node)
		}
	case 2:
		directions, _ = t.Between(f.Nodes[0], f.Nodes[1])
	}
	return linkComponents(t, directions)
}

func linkComponents(t *graph.Topology, directions []graph.Direction) (links []localize.Component) {
	for _, d := range directions {
		from, to := t.Ends(d)
		nodes := []string{from, graph.WithParallel(to, t.Links[d.Link].Parallel)}
		links = append(links, localize.Component{Kind: localize.Link, Nodes: nodes})
	}
	return links
}

// placePartition records the two sides. A partition may cut all that passes the smaller side's own components, and
// then the localiser has no cause to name pairs.
func (f *Fault) placePartition(t *graph.Topology) {
	first, second, err := t.Partition(f.Nodes[0], f.Nodes[1])
	if err != nil {
		return
	}
	f.Sides = [][]string{interfaceNames(t, first), interfaceNames(t, second)}
	f.Tolerated = nil
	if len(first) <= len(second) {
		f.Tolerated = ownComponents(t, first)
	}
	if len(second) <= len(first) {
		f.Tolerated = append(f.Tolerated, ownComponents(t, second)...)
	}
}

func interfaceNames(t *graph.Topology, hosts graph.HostSet) (names []string) {
	for _, host := range slices.Sorted(maps.Keys(hosts)) {
		names = append(names, t.Hosts[host].Name)
	}
	return names
}

// ownComponents returns what only the packets of some hosts pass: the hosts, their whole racks' ToRs, and the links of
// both. Scoring adds the route entries that lead to them.
func ownComponents(t *graph.Topology, hosts graph.HostSet) (own []localize.Component) {
	for _, host := range slices.Sorted(maps.Keys(hosts)) {
		own = append(own, localize.Component{Kind: localize.Host, Nodes: []string{t.Hosts[host].Name}})
		own = append(own, linkComponents(t, []graph.Direction{t.TowardsHost(host)})...)
	}
	for _, tor := range t.WholeRacks(hosts) {
		own = append(own, localize.Component{Kind: localize.Switch, Nodes: []string{t.Switches[tor].Name}})
		for _, port := range t.Switches[tor].FabricPorts() {
			own = append(own, linkComponents(t, []graph.Direction{t.Switches[tor].Ports[port].Out()})...)
		}
	}
	return own
}
