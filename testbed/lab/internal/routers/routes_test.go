package routers

import (
	"strings"
	"testing"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// The switches of the test's leaf-spine. A leaf has its host on port 0, and the spines on ports 1 and 2.
const (
	leaf1 = iota
	leaf2
	spine1
	spine2
)

func leafSpine(t *testing.T, routers ...string) *graph.Topology {
	topology, err := graph.Preset("leafspine:2,2,1")
	if err == nil {
		topology, err = topology.WithRouters(routers, graph.RoutingExternal)
	}
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// routesWith returns the shortest routes, except that one switch sends to leaf2 by the given ports.
func routesWith(t *graph.Topology, changed int, ports ...uint16) Routes {
	snapshot := &forward.Snapshot{}
	for sw := range t.Switches {
		snapshot.Switches = append(snapshot.Switches, routing.New(t).State(sw))
	}

	state := snapshot.Switches[changed]
	var routes forward.RouteSet
	for _, route := range state.Routes {
		group := state.Groups[route.Group]
		if route.Prefix == t.Block(leaf2)[0] {
			group = nil
			for _, port := range ports {
				group = append(group, forward.Member{Ports: []uint16{port}})
			}
		}
		routes.Add(group, route.Prefix)
	}
	state.Groups, state.Routes = routes.Finish()
	return NewRoutes(t, snapshot)
}

func TestRoutesAreJudgedOnEveryPath(t *testing.T) {
	topology := leafSpine(t, "*")
	for name, c := range map[string]struct {
		routes     Routes
		isShortest bool
		problem    string
	}{
		"another order":      {routesWith(topology, leaf1, 2, 1), true, ""},
		"one of two paths":   {routesWith(topology, leaf1, 2), false, ""},
		"no route at first":  {routesWith(topology, leaf1), false, "leaf1 has no route to h2 (10.0.2.2)"},
		"a route to a host":  {routesWith(topology, leaf1, 0), false, "leaf1 has no route to h2"},
		"no route on a path": {routesWith(topology, spine2), false, "spine2 has no route to h2"},
		"a loop on a path":   {routesWith(topology, spine1, 0, 1), false, "loop through leaf1"},
	} {
		err := c.routes.CheckDelivery()
		if (err == nil) != (c.problem == "") || err != nil && !strings.Contains(err.Error(), c.problem) {
			t.Errorf("%s: got %v, want %q", name, err, c.problem)
		}
		if got := c.routes.AreShortest(nil); got != c.isShortest {
			t.Errorf("%s: AreShortest is %t", name, got)
		}
	}

	uplink := topology.Switches[leaf1].Ports[1].Link
	if routesWith(topology, leaf1, 1, 2).AreShortest(map[int]bool{uplink: true}) {
		t.Error("routes over a link that is down count as the shortest")
	}
}
