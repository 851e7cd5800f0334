// Package routing computes the state of each switch from a topology and the links that are down.
//
// This package is not part of Volur's public API, and may change in any release.
package routing

import (
	"slices"
	"sync"

	"volur/topo/forward"
	"volur/topo/graph"
)

// A Router finds shortest paths around a fixed set of links that are down. It computes only what it is asked for, so
// that a single prediction in a huge fabric stays cheap. It is safe for concurrent use.
type Router struct {
	topology *graph.Topology
	down     map[int]bool
	// healthy is the Router for the same topology with no link down.
	healthy *Router
	// distances[a]()[b] is the number of links between switches a and b. Each row is computed on first use.
	distances []func() []uint16
	// capacities[dst]()[sw] is the rate at which sw can send to dst. Each row is computed on first use.
	capacities []func() []uint64
}

// New returns the Router of the healthy fabric, in which no link is down.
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
	r := &Router{
		topology:   t,
		down:       down,
		distances:  make([]func() []uint16, len(t.Switches)),
		capacities: make([]func() []uint64, len(t.Switches)),
	}
	for sw := range t.Switches {
		r.distances[sw] = sync.OnceValue(func() []uint16 { return t.Distances(sw, down) })
		r.capacities[sw] = sync.OnceValue(func() []uint64 { return r.capacitiesTo(sw) })
	}
	return r
}

// Distances returns the number of links from sw to each switch.
func (r *Router) Distances(sw int) []uint16 { return r.distances[sw]() }

// State returns the state of a switch once routes have converged. Its version is 1.
func (r *Router) State(sw int) *forward.State {
	t, s := r.topology, &r.topology.Switches[sw]

	var routes forward.RouteSet
	routes.Add(nil, t.Block(sw)...) // The rest of the switch's own block is local.
	for _, port := range s.HostPorts() {
		host := s.Ports[port].Peer.Index
		routes.Add(forward.Group{{Ports: []uint16{uint16(port)}}}, t.HostAddrs(host).Exact()...)
	}

	hops := r.nextHops(sw)
	var group forward.Group
	for dst := range t.Switches {
		group = hops.appendTowards(group[:0], dst, s.Group)
		if len(group) == 0 {
			continue
		}
		switch s.Group {
		case forward.WCMP:
			r.weighByCapacity(group, sw, dst)
		case forward.Threshold:
			for i, member := range group {
				group[i].Weight = uint64(t.Links[s.Ports[member.Ports[0]].Link].Weight)
			}
		}
		routes.Add(group, t.Block(dst)...)
	}

	state := &forward.State{Version: 1, Hash: s.Hash, Kind: s.Group, Ports: Ports(t, sw, r.down)}
	state.Groups, state.Routes = routes.Finish()
	return state
}

// Ports returns the state of a switch's ports when the given links are down. A port's weight is its link's rate,
// unless the topology gives a weight to any link from this switch to another. Then it is the link's weight.
func Ports(t *graph.Topology, sw int, down map[int]bool) []forward.Port {
	s := &t.Switches[sw]
	hasGivenWeights := slices.ContainsFunc(s.FabricPorts(), func(p int) bool {
		return t.Links[s.Ports[p].Link].Weight != 0
	})

	ports := make([]forward.Port, len(s.Ports))
	for i, port := range s.Ports {
		link := &t.Links[port.Link]
		weight := uint64(link.Shapes[port.Side].Rate)
		if hasGivenWeights {
			weight = uint64(link.Weight)
		}
		ports[i] = forward.Port{Down: down[port.Link], Weight: max(1, weight)}
	}
	return ports
}

// distances is how far one switch is from every switch.
type distances struct {
	// now goes around the links that are down.
	now []uint16
	// healthy is with every link up.
	healthy []uint16
}

func (r *Router) distancesFrom(sw int) distances {
	return distances{now: r.Distances(sw), healthy: r.healthy.Distances(sw)}
}

// A neighbour is a possible member of a switch's groups: a port that leads to another switch, or a LAG of such ports.
type neighbour struct {
	ports []uint16
	// live says that at least one of the ports is up.
	live      bool
	distances distances
}

// nextHops has what one switch needs to find its next hops to any destination.
type nextHops struct {
	neighbours []neighbour
	own        distances
}

func (r *Router) nextHops(sw int) nextHops {
	s := &r.topology.Switches[sw]
	hops := nextHops{own: r.distancesFrom(sw)}
	indexOf := map[int]int{} // the latest neighbour for each peer switch
	for _, p := range s.FabricPorts() {
		peer := s.Ports[p].Peer.Index
		if _, seen := indexOf[peer]; !seen || !s.LAG {
			indexOf[peer] = len(hops.neighbours)
			hops.neighbours = append(hops.neighbours, neighbour{distances: r.distancesFrom(peer)})
		}
		n := &hops.neighbours[indexOf[peer]]
		n.ports = append(n.ports, uint16(p))
		n.live = n.live || !r.down[s.Ports[p].Link]
	}
	return hops
}

// appendTowards appends to group the neighbours that are nearer to dst. A resilient group also gets the neighbours
// that are nearer in the healthy fabric, and a role for each member.
func (h *nextHops) appendTowards(group forward.Group, dst int, kind forward.GroupKind) forward.Group {
	if h.own.now[dst] == graph.Unreachable {
		return group
	}
	for i := range h.neighbours {
		n := &h.neighbours[i]
		nearerNow := n.live && n.distances.now[dst] < h.own.now[dst]
		nearerIfHealthy := n.distances.healthy[dst] < h.own.healthy[dst]
		switch {
		case nearerNow && (nearerIfHealthy || kind != forward.Resilient):
			group = append(group, forward.Member{Ports: n.ports})
		case nearerNow:
			group = append(group, forward.Member{Ports: n.ports, Role: forward.Detour})
		case nearerIfHealthy && kind == forward.Resilient:
			group = append(group, forward.Member{Ports: n.ports, Role: forward.Withdrawn})
		}
	}
	return group
}
