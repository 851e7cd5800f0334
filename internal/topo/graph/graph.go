// Package graph describes a network: its nodes, links, addresses and settings, and the presets.
package graph

import (
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/topo/forward"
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
	return Node{}, input.Unknown("node", name, append(t.SwitchNames(), t.HostNames()...))
}

// Host finds the index of a host.
func (t *Topology) Host(name string) (int, error) {
	if node, found := t.nodes[name]; !found {
		return 0, input.Unknown("host", name, t.HostNames())
	} else if !node.IsHost {
		return 0, input.Errorf("%q is a switch: name a host here", name)
	}
	return t.nodes[name].Index, nil
}

// Switch finds the index of a switch.
func (t *Topology) Switch(name string) (int, error) {
	if node, found := t.nodes[name]; !found {
		return 0, input.Unknown("switch", name, t.SwitchNames())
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

// HostPorts lists the ports that lead to hosts.
func (s *Switch) HostPorts() []int { return s.hostPorts }

// FabricPorts lists the ports that lead to switches.
func (s *Switch) FabricPorts() []int { return s.fabricPorts }

// A Direction is one way along a link: from end Side to the other.
type Direction struct {
	Link, Side int
}

// Reversed returns the other way along the link.
func (d Direction) Reversed() Direction { return Direction{d.Link, 1 - d.Side} }

// Index numbers all directions from 0 to twice the number of links.
func (d Direction) Index() int { return 2*d.Link + d.Side }

// DirectionAt is the inverse of Index.
func DirectionAt(index int) Direction { return Direction{index / 2, index % 2} }

// Out is the direction in which the port sends.
func (p Port) Out() Direction { return Direction{p.Link, p.Side} }

// Ends returns the names of the nodes that a direction leads from and to.
func (t *Topology) Ends(d Direction) (from, to string) {
	ends := &t.Links[d.Link].Ends
	return t.NodeName(ends[d.Side].Node), t.NodeName(ends[1-d.Side].Node)
}

// Between returns the direction from a to b of all links that join them, or of one if b is like "s2#1".
func (t *Topology) Between(a, b string) ([]Direction, error) {
	b, parallel, err := CutParallel(b)
	if err != nil {
		return nil, err
	}
	from, err := t.Node(a)
	if err != nil {
		return nil, err
	}
	to, err := t.Node(b)
	if err != nil {
		return nil, err
	}
	var found []Direction
	var neighbours []string
	for _, out := range t.Outgoing(from) {
		peer := t.Links[out.Link].Ends[1-out.Side].Node
		neighbours = append(neighbours, t.NodeName(peer))
		if peer == to {
			found = append(found, out)
		}
	}
	switch {
	case len(found) == 0:
		return nil, input.Errorf("no link joins %s and %s: %s has links to %v", a, b, a, slices.Compact(neighbours))
	case parallel > len(found):
		return nil, input.Errorf("%s and %s have no link number %d: choose from 1 to %d", a, b, parallel, len(found))
	case parallel > 0:
		return found[parallel-1 : parallel], nil
	}
	return found, nil
}

// TowardsHost is the direction from a host's switch to it.
func (t *Topology) TowardsHost(host int) Direction {
	return t.Switches[t.Hosts[host].Switch].Ports[t.Hosts[host].Port].Out()
}

// Outgoing lists the directions that leave n.
func (t *Topology) Outgoing(n Node) []Direction {
	if n.IsHost {
		return []Direction{t.TowardsHost(n.Index).Reversed()}
	}
	out := make([]Direction, len(t.Switches[n.Index].Ports))
	for i, port := range t.Switches[n.Index].Ports {
		out[i] = port.Out()
	}
	return out
}

// Unreachable is the distance to a switch that no live link leads to.
const Unreachable = 1<<16 - 1

// NearestFirst orders all switches by their distances from one, which thus comes first.
func NearestFirst(distances []uint16) []int {
	order := make([]int, len(distances))
	for sw := range order {
		order[sw] = sw
	}
	slices.SortFunc(order, func(a, b int) int { return int(distances[a]) - int(distances[b]) })
	return order
}

// Distances returns the number of links from a switch to each switch, without those marked down.
func (t *Topology) Distances(from int, down map[int]bool) []uint16 {
	distance := slices.Repeat([]uint16{Unreachable}, len(t.Switches))
	distance[from] = 0
	queue := append(make([]int, 0, len(t.Switches)), from)
	for ; len(queue) > 0; queue = queue[1:] {
		sw := &t.Switches[queue[0]]
		for _, p := range sw.fabricPorts {
			if port := &sw.Ports[p]; distance[port.Peer.Index] == Unreachable && !down[port.Link] {
				distance[port.Peer.Index] = distance[queue[0]] + 1
				queue = append(queue, port.Peer.Index)
			}
		}
	}
	return distance
}
