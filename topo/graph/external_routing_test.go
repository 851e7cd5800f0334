package graph_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

// A daemon that hears the static routes with their true lengths has a next hop that is nearer to every switch: either
// a static one, or a neighbour with a daemon. So no packet loops, whichever switches are whose.
func TestStaticRoutesCoverWhatNoProtocolCan(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		routers := rapid.SliceOfN(rapid.SampledFrom(topology.SwitchNames()), 1, 8).Draw(t, "routers")
		topology, err := topology.WithRouters(routers, graph.RoutingExternal)
		if err != nil {
			t.Fatal(err)
		}

		for _, sw := range topology.ExternallyRouted() {
			statics := map[int]graph.StaticRoute{}
			for _, route := range topology.StaticRoutes(sw) {
				statics[route.Dst] = route
			}
			for dst := range topology.Switches {
				checkStaticRoute(t, topology, sw, dst, statics[dst])
			}
		}
	})
}

func checkStaticRoute(t *rapid.T, topology *graph.Topology, sw, dst int, route graph.StaticRoute) {
	toDst := topology.Distances(dst, nil)
	isReached := sw == dst
	for _, port := range topology.Switches[sw].FabricPorts() {
		peer := topology.Switches[sw].Ports[port].Peer.Index
		isNearer := toDst[peer] < toDst[sw]
		hasDaemon := topology.Switches[peer].ExternalRouting
		isStatic := slices.Contains(route.Ports, port)
		if isStatic && (!isNearer || hasDaemon || route.Distance != int(toDst[sw])) {
			t.Fatalf("switch %d has the route %+v", sw, route)
		}
		isReached = isReached || isStatic || isNearer && hasDaemon
	}
	if !isReached {
		t.Fatalf("switch %d cannot reach switch %d", sw, dst)
	}
}

func TestRoutingWarningsNameWhereNoProtocolCrosses(t *testing.T) {
	for routers, want := range map[string][]string{
		"*":          nil,
		"agg*,core*": {"at agg1, agg2, agg3 and 5 more, and no protocol crosses"},
		"tor1":       {"at tor1, and", "tor1 reaches tor2 by a static route through agg1"},
	} {
		topology, err := graph.Preset("fattree:4")
		if err == nil {
			topology, err = topology.WithRouters(strings.Split(routers, ","), graph.RoutingExternal)
		}
		if err != nil {
			t.Fatal(err)
		}
		if got := topology.RoutingWarnings(); !slices.EqualFunc(got, want, strings.Contains) {
			t.Errorf("%s: got %q, want %q", routers, got, want)
		}
	}
}
