// Package graph describes a network: its nodes, links, addresses and settings. It also builds the presets.
//
// Hosts, switches, links and a switch's ports are each identified by their index in a slice. A parameter named sw,
// host or port is such an index.
//
// This package is not part of Volur's public API, and may change in any release.
package graph

import (
	"time"

	"volur/internal/input"
	"volur/topo/forward"
)

// A Topology is a connected network in which hosts are linked only to switches.
// A Builder makes it, and it never changes afterwards.
type Topology struct {
	Name string
	// Convergence is how long routes take to adapt after a link goes down or comes up.
	Convergence time.Duration
	Switches    []Switch
	// Hosts has an entry for each link of a host. WholeHosts has one for each host.
	Hosts []Host
	Links []Link
	// Notes say what was guessed or ignored in reading another tool's file.
	Notes []string

	nodes     map[string]Node // by name
	blockBits int             // A switch's block has 1<<blockBits IPv4 addresses.
	// furtherInterfaces counts the entries at the end of Hosts that are not a host's first.
	furtherInterfaces int
}

// A Node identifies a host or a switch.
type Node struct {
	IsHost bool
	// Index is an index into the topology's Hosts or Switches.
	Index int
}

// A ComponentKind says what a fault or a suspect is on: "link", "switch" or "route".
type ComponentKind string

// A Host is an end system with its first link, or a further interface of an end system.
type Host struct {
	Name string
	// Switch is the switch to which the host is linked.
	Switch int
	// Port is the port of that switch.
	Port int
	// External says that a lab does not run the host: it is another machine, real or virtual.
	External bool
	// Runtime is zero in a further interface.
	Runtime Runtime
	// Interface numbers a host's links from 0, in the order in which they were added.
	Interface int

	// whole is set in a further interface, and further in its host. Both are indexes into the topology's Hosts.
	whole   int
	further []int
}

// A Switch is a router. If it has hosts, it bridges them in one subnet.
type Switch struct {
	Name string
	Forwarding
	Ports []Port
	// External says that a lab does not run the switch: it is another machine, real or virtual.
	External bool

	hostPorts   []int
	fabricPorts []int
}

// Forwarding is how a switch chooses among next hops of equal cost.
type Forwarding struct {
	Hash  forward.Hash
	Group forward.GroupKind
	// LAG makes parallel links a single next hop, with a second choice among its links.
	LAG bool
	// ExternalRouting says that Volur sets none of a Linux router's routes, so that a routing daemon can.
	ExternalRouting bool
}

// A Port is a switch's end of a link.
type Port struct {
	Link int
	// Side says which of the link's two Ends this port is.
	Side int
	// Peer is the other end of the link.
	Peer End

	// offset is the position in the switch's address block of the host on this port, or else of the port itself.
	offset uint32
}

// An End is a node and one of its ports. A host's port is 0.
type End struct {
	Node
	Port int
}

// A Link joins two nodes.
type Link struct {
	Ends [2]End
	LinkSettings
	// Parallel numbers the links between the same two nodes, from 1. It is 0 if there is only one.
	Parallel int
}

// NodeName returns the name of a host or a switch.
func (t *Topology) NodeName(n Node) string {
	if n.IsHost {
		return t.Hosts[n.Index].Name
	}
	return t.Switches[n.Index].Name
}

// IsExternal reports whether a node is another machine, which a lab does not run.
func (t *Topology) IsExternal(n Node) bool {
	if n.IsHost {
		return t.Hosts[n.Index].External
	}
	return t.Switches[n.Index].External
}

// Node finds a host or a switch by its name.
func (t *Topology) Node(name string) (Node, error) {
	node, found := t.nodes[name]
	if !found {
		return Node{}, input.UnknownNode("node", name, t.nodeNames())
	}
	return node, nil
}

// Host returns the index of the host or further interface with that name.
func (t *Topology) Host(name string) (int, error) {
	node, found := t.nodes[name]
	switch {
	case !found:
		return 0, input.UnknownNode("host", name, namesOf(t.Hosts))
	case !node.IsHost:
		return 0, input.Errorf("%q is a switch: name a host here", name)
	}
	return node.Index, nil
}

// Switch returns the index of the switch with that name.
func (t *Topology) Switch(name string) (int, error) {
	node, found := t.nodes[name]
	switch {
	case !found:
		return 0, input.UnknownNode("switch", name, t.SwitchNames())
	case node.IsHost:
		return 0, input.Errorf("%q is a host: name a switch here", name)
	}
	return node.Index, nil
}

func (t *Topology) nodeNames() []string { return append(t.SwitchNames(), namesOf(t.Hosts)...) }

// HostNames returns the names of the whole hosts, by index.
func (t *Topology) HostNames() []string { return namesOf(t.WholeHosts()) }

func namesOf(hosts []Host) []string {
	names := make([]string, len(hosts))
	for i, host := range hosts {
		names[i] = host.Name
	}
	return names
}

// SwitchNames returns the names of the switches, by index.
func (t *Topology) SwitchNames() []string {
	names := make([]string, len(t.Switches))
	for i, sw := range t.Switches {
		names[i] = sw.Name
	}
	return names
}

// Racks lists the switches that have hosts. The index of such a switch also identifies its rack.
func (t *Topology) Racks() (racks []int) {
	for sw := range t.Switches {
		if len(t.Switches[sw].HostPorts()) > 0 {
			racks = append(racks, sw)
		}
	}
	return racks
}

// HostPorts lists the ports that lead to hosts.
func (s *Switch) HostPorts() []int { return s.hostPorts }

// FabricPorts lists the ports that lead to other switches.
func (s *Switch) FabricPorts() []int { return s.fabricPorts }
