// Package predict tells the path of a header, and finds a header for a path.
//
// The exported names of Network and of the types that it uses are the public API of package topo.
package predict

import (
	"net/netip"
	"slices"
	"sync"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// Network is a topology with one version of its switches' state. It is safe for concurrent use.
type Network struct {
	topology *graph.Topology
	router   *routing.Router
	version  uint64
	switches []func() *switchView
	// portsOf tells which are down, without preparing the switch.
	portsOf func(sw int) []forward.Port
}

type switchView struct {
	*forward.Table
	isLinux, isOpaque bool
	// unpredictable is the reason, if any, why its choices cannot be told.
	unpredictable string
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
	n := newNetwork(t, routing.New(t), snapshot.Version, func(sw int) *forward.State { return snapshot.Switches[sw] })
	n.portsOf = portsIn(snapshot)
	return n
}

func portsIn(snapshot *forward.Snapshot) func(int) []forward.Port {
	return func(sw int) []forward.Port { return snapshot.Switches[sw].Ports }
}

// After is At for the snapshot that follows that of n. The switches that did not change are not prepared again.
func After(n *Network, old, snapshot *forward.Snapshot) *Network {
	next := &Network{topology: n.topology, router: n.router, version: snapshot.Version, switches: slices.Clone(n.switches), portsOf: portsIn(snapshot)}
	for sw, state := range snapshot.Switches {
		if old.Switches[sw] != state {
			next.switches[sw] = viewOf(func() *forward.State { return state })
		}
	}
	return next
}

func newNetwork(t *graph.Topology, router *routing.Router, version uint64, state func(int) *forward.State) *Network {
	n := &Network{topology: t, router: router, version: version, switches: make([]func() *switchView, len(t.Switches))}
	for sw := range n.switches {
		n.switches[sw] = viewOf(func() *forward.State { return state(sw) })
	}
	return n
}

// viewOf prepares a switch when a path first crosses it.
func viewOf(state func() *forward.State) func() *switchView {
	return sync.OnceValue(func() *switchView {
		s := state()
		return &switchView{forward.CompileSmall(s), s.Hash.IsLinux(), s.Kind == forward.Opaque, s.Unpredictable}
	})
}

// TopologyOf returns the graph of n. It is a function so as to stay out of the public API.
func TopologyOf(n *Network) *graph.Topology { return n.topology }

// Version is that of the switches' state. It begins at 1 and only grows.
func (n *Network) Version() uint64 { return n.version }

// Hosts lists the names of the hosts.
func (n *Network) Hosts() []string { return n.topology.HostNames() }

// Switches lists the names of the switches.
func (n *Network) Switches() []string { return n.topology.SwitchNames() }

// Addrs returns the addresses of a host or a switch.
func (n *Network) Addrs(node string) (ipv4, ipv6 netip.Addr, err error) {
	found, err := n.topology.Node(node)
	if err != nil {
		return ipv4, ipv6, err
	}
	addrs := n.topology.NodeAddrs(found)
	return addrs.V4, addrs.V6, nil
}
