package experiment

import (
	"net/netip"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

// SilentComponents returns the components that the localiser should name for a fault on a link, a switch or a
// route entry. results.Fault.Place deals with the other kinds.
func SilentComponents(t *graph.Topology, f control.Fault) []localize.Component {
	if !control.IsLossy(f) || f.Kind == control.OnPartition || f.Kind == control.OnHost {
		return nil
	}
	return affectedComponents(t, f)
}

// linkNodes returns the two nodes of a link direction. The second has the link's number if it is a parallel link.
func linkNodes(t *graph.Topology, d graph.Direction) []string {
	from, to := t.Ends(d)
	return []string{from, graph.WithParallel(to, t.Links[d.Link].Parallel)}
}

// affectedComponents returns the components that a fault is on, named as the localiser names them.
// It returns none for a link or route entry that is not valid.
func affectedComponents(t *graph.Topology, f control.Fault) (components []localize.Component) {
	switch {
	case f.Kind == control.OnSwitch:
		return []localize.Component{{Kind: localize.Switch, Nodes: f.Nodes}}
	case f.Kind == control.OnHost:
		return []localize.Component{{Kind: control.OnHost, Nodes: f.Nodes}}
	case len(f.Nodes) != 2 || f.Kind == control.OnPartition:
		return nil
	case f.Kind == control.OnRoute:
		sw := f.Nodes[0]
		return []localize.Component{{Kind: localize.Route, Nodes: []string{sw, routeEntryName(t, sw, f.Nodes[1])}}}
	}

	directions, _ := t.Between(f.Nodes[0], f.Nodes[1])
	for _, d := range directions {
		link := localize.Component{Kind: localize.Link, Nodes: linkNodes(t, d), OneWay: f.OneWay}
		components = append(components, link)
	}
	return components
}

// routeEntryName names the route entry that the switch sw uses for a destination, which is a node, an address
// or a prefix. An entry is named after the node that it leads to: for a host in another rack, that is its ToR.
func routeEntryName(t *graph.Topology, sw, destination string) string {
	node, err := t.Node(destination)
	if err != nil {
		owner, found := t.Owner(destinationAddr(destination))
		if !found {
			return destination
		}
		node = owner.Node
	}
	if node.IsHost {
		if tor := t.Switches[t.Hosts[node.Index].Switch].Name; tor != sw {
			return tor
		}
	}
	return t.NodeName(node)
}

// destinationAddr parses an address. For a prefix it returns the first address after the prefix's base, which
// belongs to the switch that has that prefix. For other text it returns the zero Addr.
func destinationAddr(text string) netip.Addr {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		addr, _ := netip.ParseAddr(text)
		return addr
	}
	if prefix.IsSingleIP() {
		return prefix.Addr()
	}
	return prefix.Masked().Addr().Next()
}
