package graph

import (
	"fmt"
	"slices"
	"strings"

	"volur/internal/input"
)

// The settings that say who sets the routes of a Linux router.
const (
	// RoutingVolur has switchd set them.
	RoutingVolur = "volur"
	// RoutingExternal leaves them to the user, or to a routing daemon.
	RoutingExternal = "external"
)

// WithRouters is WithLinux that then gives all Linux routers a routing setting, unless that is "".
func (t *Topology) WithRouters(patterns []string, setting string) (*Topology, error) {
	t, err := t.WithLinux(patterns)
	if err != nil || setting == "" {
		return t, err
	}
	setting, err = input.OneOf("routing setting", setting, RoutingVolur, RoutingExternal)
	if err != nil {
		return nil, err
	}
	isExternal := setting == RoutingExternal
	if isExternal && !slices.ContainsFunc(t.Switches, func(sw Switch) bool { return sw.Hash.IsLinux() }) {
		return nil, input.Errorf(`only a Linux router can have external routing, and %s has none: `+
			`name some with the option linux, or give switches "kind: linux"`, t.Name)
	}
	return t.WithForwarding(func(_ int, f Forwarding) Forwarding {
		f.ExternalRouting = isExternal && f.Hash.IsLinux()
		return f
	}), nil
}

// ExternallyRouted lists the Linux routers that a lab runs and whose routes it leaves alone.
func (t *Topology) ExternallyRouted() []int {
	return slices.DeleteFunc(t.LinuxSwitches(), func(sw int) bool { return !t.Switches[sw].ExternalRouting })
}

// A StaticRoute is a route that a router with external routing cannot learn from any protocol, because its next hops
// are switches that Volur routes.
type StaticRoute struct {
	// Dst is the switch whose block the route leads to.
	Dst int
	// Distance is the number of links to that switch.
	Distance int
	Ports    []int
}

// StaticRoutes lists the static routes that a router with external routing needs. Each goes by the neighbours that
// Volur routes and that are nearer to its destination. Those send nothing back while all links are up.
func (t *Topology) StaticRoutes(sw int) []StaticRoute {
	var routes []StaticRoute
	for _, port := range t.Switches[sw].FabricPorts() {
		peer := t.Switches[sw].Ports[port].Peer.Index
		if t.Switches[peer].ExternalRouting {
			continue
		}
		if routes == nil {
			for dst, distance := range t.Distances(sw, nil) {
				routes = append(routes, StaticRoute{Dst: dst, Distance: int(distance)})
			}
		}
		for dst, distance := range t.Distances(peer, nil) {
			if int(distance) < routes[dst].Distance {
				routes[dst].Ports = append(routes[dst].Ports, port)
			}
		}
	}
	return slices.DeleteFunc(routes, func(route StaticRoute) bool { return route.Ports == nil })
}

// RoutingWarnings says what the routers with external routing and the switches that Volur routes cannot learn from
// each other. It is empty unless the two kinds meet.
func (t *Topology) RoutingWarnings() (warnings []string) {
	var borders []string
	var blindRoute string
	for _, sw := range t.ExternallyRouted() {
		router := &t.Switches[sw]
		isRoutedByVolur := func(port int) bool { return !t.Switches[router.Ports[port].Peer.Index].ExternalRouting }
		if !slices.ContainsFunc(router.FabricPorts(), isRoutedByVolur) {
			continue
		}
		borders = append(borders, router.Name)
		if blindRoute == "" {
			blindRoute = t.blindRouteWarning(sw)
		}
	}

	if len(borders) > 0 {
		warnings = append(warnings, fmt.Sprintf("external routing meets Volur's at %s, and no protocol crosses there. "+
			"Volur's switches reach the routers' address blocks by shortest paths, and no other prefix that a daemon "+
			"announces. The routers reach what lies behind those switches only by static routes: "+
			"give them the static_routes of router.json, as examples/frr does", firstFew(borders)))
	}
	if blindRoute != "" {
		warnings = append(warnings, blindRoute)
	}
	return warnings
}

// blindRouteWarning describes a static route of a router to a rack that lies beyond the route's next hop, or returns
// "". A lost carrier withdraws a static route, but a failure further on does not.
func (t *Topology) blindRouteWarning(sw int) string {
	router := &t.Switches[sw]
	for _, route := range t.StaticRoutes(sw) {
		rack := &t.Switches[route.Dst]
		if route.Distance > 1 && len(rack.HostPorts()) > 0 {
			nextHop := t.NodeName(router.Ports[route.Ports[0]].Peer.Node)
			return fmt.Sprintf("%s reaches %s by a static route through %s, and hears of no failure beyond that. "+
				"While a link there is down, packets may loop or be lost: give %[3]s external routing too",
				router.Name, rack.Name, nextHop)
		}
	}
	return ""
}

// firstFew lists some names, and counts the rest.
func firstFew(names []string) string {
	const shown = 3
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
