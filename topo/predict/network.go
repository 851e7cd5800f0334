// Package predict computes the path of a header, and finds a header or MPLS labels for a chosen path.
//
// Package topo offers it to users, and documents what they can rely on.
//
// This package is not part of Volur's public API, and may change in any release.
package predict

import (
	"net/netip"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// A Network is a topology with one version of its switches' state. It is safe for concurrent use.
type Network struct {
	topology *graph.Topology
	// router is that of the healthy fabric.
	router  *routing.Router
	version uint64
	// switches has a function for each switch, which compiles the switch's state on its first call.
	switches []func() *compiledSwitch
	// portsOf tells which ports of a switch are down, without compiling its state.
	portsOf func(sw int) []forward.Port
}

// Healthy returns the network with all its links up.
func Healthy(t *graph.Topology) *Network {
	router := routing.New(t)
	n := newNetwork(t, router, 1, router.State)
	allUp := make([]forward.Port, min(len(t.Links), forward.MaxPorts))
	n.portsOf = func(int) []forward.Port { return allUp }
	return n
}

// At returns the network in the state that a snapshot holds.
func At(t *graph.Topology, snapshot *forward.Snapshot) *Network {
	stateOf := func(sw int) *forward.State { return snapshot.Switches[sw] }
	n := newNetwork(t, routing.New(t), snapshot.Version, stateOf)
	n.portsOf = portsIn(snapshot)
	return n
}

// After is At for a later snapshot, given the network n of the snapshot old.
// The switches that did not change are not compiled again.
func After(n *Network, old, snapshot *forward.Snapshot) *Network {
	next := &Network{
		topology: n.topology,
		router:   n.router,
		version:  snapshot.Version,
		switches: slices.Clone(n.switches),
		portsOf:  portsIn(snapshot),
	}
	for sw, state := range snapshot.Switches {
		if old.Switches[sw] != state {
			next.switches[sw] = compileLazily(func() *forward.State { return state })
		}
	}
	return next
}

func newNetwork(t *graph.Topology, router *routing.Router, version uint64, stateOf func(int) *forward.State) *Network {
	n := &Network{
		topology: t,
		router:   router,
		version:  version,
		switches: make([]func() *compiledSwitch, len(t.Switches)),
	}
	for sw := range n.switches {
		n.switches[sw] = compileLazily(func() *forward.State { return stateOf(sw) })
	}
	return n
}

func portsIn(snapshot *forward.Snapshot) func(int) []forward.Port {
	return func(sw int) []forward.Port { return snapshot.Switches[sw].Ports }
}

// isDown reports whether a link between two switches is down at either end.
func (n *Network) isDown(d graph.Direction) bool {
	ends := &n.topology.Links[d.Link].Ends
	return n.portsOf(ends[0].Index)[ends[0].Port].Down || n.portsOf(ends[1].Index)[ends[1].Port].Down
}

// TopologyOf returns the topology of n.
func TopologyOf(n *Network) *graph.Topology { return n.topology }

// Version returns the version of the switches' state. Versions begin at 1 and only grow.
func (n *Network) Version() uint64 { return n.version }

// Hosts lists the names of the hosts.
func (n *Network) Hosts() []string { return n.topology.HostNames() }

// Switches lists the names of the switches.
func (n *Network) Switches() []string { return n.topology.SwitchNames() }

// Addrs returns the addresses of the host or switch with that name.
func (n *Network) Addrs(node string) (ipv4, ipv6 netip.Addr, err error) {
	found, err := n.topology.Node(node)
	if err != nil {
		return ipv4, ipv6, err
	}
	addrs := n.topology.NodeAddrs(found)
	return addrs.V4, addrs.V6, nil
}
