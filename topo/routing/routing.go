// Package routing derives the state of each switch from a topology and the links that are down.
package routing

import (
	"slices"
	"sync"

	"volur/topo/forward"
	"volur/topo/graph"
)

// Router finds shortest paths around a fixed set of dead links. It works only for the switches it
// is asked about, so one prediction in a huge fabric stays cheap. It is safe for concurrent use.
type Router struct {
	topology  *graph.Topology
	down      map[int]bool
	healthy   *Router
	distances []func() []uint16
	// capacities has, by destination, what each switch can send there.
	capacities []func() []uint64
}

// New returns the Router of the healthy fabric.
func New(t *graph.Topology) *Router {
	r := newRouter(t, nil)
	r.healthy = r
	return r
}

// Without returns the Router for the fabric in which exactly these links are down.
func (r *Router) Without(down map[int]bool) *Router {
	if len(down) == 0 {
		return r.healthy
	}
	next := newRouter(r.topology, down)
	next.healthy = r.healthy
	return next
}

func newRouter(t *graph.Topology, down map[int]bool) *Router {
	r := &Router{topology: t, down: down, distances: make([]func() []uint16, len(t.Switches))}
	r.capacities = make([]func() []uint64, len(t.Switches))
	for sw := range r.distances {
		r.capacities[sw] = sync.OnceValue(func() []uint64 { return r.capacitiesTo(sw) })
		r.distances[sw] = sync.OnceValue(func() []uint16 { return t.Distances(sw, down) })
	}
	return r
}

// Distances returns the number of links from sw to each switch.
func (r *Router) Distances(sw int) []uint16 { return r.distances[sw]() }

// State returns the converged state of a switch, as version 1.
func (r *Router) State(sw int) *forward.State {
	t, s := r.topology, &r.topology.Switches[sw]
	var routes forward.RouteSet
	routes.Add(nil, t.Block(sw)...)
	for _, port := range s.HostPorts() {
		routes.Add(forward.Group{{Ports: []uint16{uint16(port)}}}, t.HostAddrs(s.Ports[port].Peer.Index).Exact()...)
	}
	hops := r.nextHops(sw)
	var group forward.Group
	for dst := range t.Switches {
		group = hops.towards(dst, s.Group, group[:0])
		if len(group) > 0 {
			if s.Group == forward.WCMP {
				r.weigh(group, sw, dst)
			}
			for i := 0; s.Group == forward.Threshold && i < len(group); i++ {
				group[i].Weight = uint64(t.Links[s.Ports[group[i].Ports[0]].Link].Weight)
			}
			routes.Add(group, t.Block(dst)...)
		}
	}
	state := &forward.State{Version: 1, Hash: s.Hash, Kind: s.Group, Ports: Ports(t, sw, r.down)}
	state.Groups, state.Routes = routes.Finish()
	return state
}

// Ports returns a switch's ports when these links are down.
func Ports(t *graph.Topology, sw int, down map[int]bool) []forward.Port {
	s := &t.Switches[sw]
	weighedByHand := slices.ContainsFunc(s.FabricPorts(), func(p int) bool { return t.Links[s.Ports[p].Link].Weight != 0 })
	ports := make([]forward.Port, len(s.Ports))
	for i, port := range s.Ports {
		link := &t.Links[port.Link]
		weight := uint64(link.Shapes[port.Side].Rate)
		if weighedByHand {
			weight = uint64(link.Weight)
		}
		ports[i] = forward.Port{Down: down[port.Link], Weight: max(1, weight)}
	}
	return ports
}

// A neighbour is a possible member of a switch's groups.
type neighbour struct {
	ports        []uint16
	live         bool
	now, healthy []uint16 // its distances
}

type nextHops struct {
	neighbours   []neighbour
	now, healthy []uint16 // the switch's own distances
}

func (r *Router) nextHops(sw int) nextHops {
	s := &r.topology.Switches[sw]
	hops := nextHops{now: r.Distances(sw), healthy: r.healthy.Distances(sw)}
	indexOf := map[int]int{}
	for _, p := range s.FabricPorts() {
		peer := s.Ports[p].Peer.Index
		if _, seen := indexOf[peer]; !seen || !s.LAG {
			indexOf[peer] = len(hops.neighbours)
			hops.neighbours = append(hops.neighbours, neighbour{now: r.Distances(peer), healthy: r.healthy.Distances(peer)})
		}
		n := &hops.neighbours[indexOf[peer]]
		n.ports = append(n.ports, uint16(p))
		n.live = n.live || !r.down[s.Ports[p].Link]
	}
	return hops
}

func (h *nextHops) towards(dst int, kind forward.GroupKind, group forward.Group) forward.Group {
	if h.now[dst] == graph.Unreachable {
		return group
	}
	for i := range h.neighbours {
		n := &h.neighbours[i]
		now := n.live && n.now[dst] < h.now[dst]
		healthy := n.healthy[dst] < h.healthy[dst]
		switch {
		case now && (healthy || kind != forward.Resilient):
			group = append(group, forward.Member{Ports: n.ports})
		case now:
			group = append(group, forward.Member{Ports: n.ports, Role: forward.Detour})
		case healthy && kind == forward.Resilient:
			group = append(group, forward.Member{Ports: n.ports, Role: forward.Withdrawn})
		}
	}
	return group
}
