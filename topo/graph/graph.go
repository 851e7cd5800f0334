// Package graph describes a network: its nodes, links, addresses and settings, and the presets.
package graph

import (
	"time"

	"volur/internal/input"
	"volur/topo/forward"
)

// Topology is a connected network in which each host has one link, to a switch.
// A Builder makes it, and it is never changed afterwards.
type Topology struct {
	Name string
	// Convergence is how long routes take to follow a link that went down or came up.
	Convergence time.Duration
	Switches    []Switch
	Hosts       []Host
	Links       []Link
	// Notes say what was guessed or ignored in reading another tool's file.
	Notes []string

	nodes     map[string]Node
	blockBits int // a switch's block has 1<<blockBits addresses
}

// Node is a host or a switch.
type Node struct {
	IsHost bool
	Index  int
}

// ComponentKind says what a fault or a suspect is on: "link", "switch" or "route".
type ComponentKind string

// Host is an end system.
type Host struct {
	Name string
	// Switch and Port say where its link leads.
	Switch, Port int
	// External says that a lab leaves it to another machine or a virtual one.
	External bool
}

// Switch is a router with, if it has hosts, one bridged subnet for them.
type Switch struct {
	Name string
	Forwarding
	Ports []Port
	// External is as for a Host.
	External bool

	hostPorts, fabricPorts []int
}

// Forwarding is how a switch chooses among equal next hops.
type Forwarding struct {
	Hash  forward.Hash
	Group forward.GroupKind
	// LAG makes parallel links one next hop, with a second choice among them.
	LAG bool
}

// Port is a switch's end of a link.
type Port struct {
	Link int
	Side int // which of the link's Ends this is
	Peer End

	offset uint32 // in the switch's block: of the port itself, or of the host on it
}

// End is a node and its port. A host's port is 0.
type End struct {
	Node
	Port int
}

// Link joins two nodes.
type Link struct {
	Ends [2]End
	LinkSettings
	// Parallel numbers the links between the same two nodes from 1. It is 0 if there is just one.
	Parallel int
}

// NodeName returns the name of n.
func (t *Topology) NodeName(n Node) string {
	if n.IsHost {
		return t.Hosts[n.Index].Name
	}
	return t.Switches[n.Index].Name
}

// IsExternal reports whether a lab leaves a node to another machine.
func (t *Topology) IsExternal(n Node) bool {
	if n.IsHost {
		return t.Hosts[n.Index].External
	}
	return t.Switches[n.Index].External
}

// Node finds a host or switch.
func (t *Topology) Node(name string) (Node, error) {
	if node, found := t.nodes[name]; found {
		return node, nil
	}
	return Node{}, input.UnknownNode("node", name, append(t.SwitchNames(), t.HostNames()...))
}

// Host finds the index of a host.
func (t *Topology) Host(name string) (int, error) {
	if node, found := t.nodes[name]; !found {
		return 0, input.UnknownNode("host", name, t.HostNames())
	} else if !node.IsHost {
		return 0, input.Errorf("%q is a switch: name a host here", name)
	}
	return t.nodes[name].Index, nil
}

// Switch finds the index of a switch.
func (t *Topology) Switch(name string) (int, error) {
	if node, found := t.nodes[name]; !found {
		return 0, input.UnknownNode("switch", name, t.SwitchNames())
	} else if node.IsHost {
		return 0, input.Errorf("%q is a host: name a switch here", name)
	}
	return t.nodes[name].Index, nil
}

// HostNames lists the hosts.
func (t *Topology) HostNames() []string {
	names := make([]string, len(t.Hosts))
	for i, host := range t.Hosts {
		names[i] = host.Name
	}
	return names
}

// SwitchNames lists the switches.
func (t *Topology) SwitchNames() []string {
	names := make([]string, len(t.Switches))
	for i, sw := range t.Switches {
		names[i] = sw.Name
	}
	return names
}

// Racks lists the switches that have hosts.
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

// FabricPorts lists the ports that lead to switches.
func (s *Switch) FabricPorts() []int { return s.fabricPorts }
