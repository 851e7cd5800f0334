package control

import (
	"net/netip"

	"volur/topo/graph"
)

// LinkChange sets parts of a link's model. Values are spelled as in a topology file, and the lab's
// scale applies to them. One that is empty stays as it is.
type LinkChange struct {
	// A and B are the ends. "s2#1" as B picks one parallel link.
	A string `json:"a"`
	B string `json:"b"`
	// OneWay leaves the direction from B to A alone.
	OneWay bool `json:"one_way,omitempty"`

	Rate   string `json:"rate,omitempty"`
	Delay  string `json:"delay,omitempty"`
	Jitter string `json:"jitter,omitempty"`
	Buffer string `json:"buffer,omitempty"`
	ECN    string `json:"ecn,omitempty"`
	RED    string `json:"red,omitempty"`
}

// Link is a link as it is now, before scaling.
type Link struct {
	A string `json:"a"`
	B string `json:"b"`
	// Parallel numbers the links between the same two nodes from 1. It is 0 if there is just one.
	Parallel int  `json:"parallel,omitempty"`
	Up       bool `json:"up"`
	MTU      int  `json:"mtu"`
	// Shape is from A to B, and Reverse from B to A if that differs.
	graph.Shape
	Reverse *graph.Shape `json:"reverse,omitempty"`
}

// DescribeLink returns a link of t that has the given shapes.
func DescribeLink(t *graph.Topology, index int, shapes [2]graph.Shape, up bool) Link {
	l := &t.Links[index]
	link := Link{A: t.NodeName(l.Ends[0].Node), B: t.NodeName(l.Ends[1].Node), Parallel: l.Parallel, Up: up, MTU: l.MTU, Shape: shapes[0]}
	if shapes[1] != shapes[0] {
		link.Reverse = &shapes[1]
	}
	return link
}

// Status is what a switchd says of itself.
type Status struct {
	// Version is that of the switches' state.
	Version uint64 `json:"version"`
	// Modes counts interfaces by AF_XDP mode: zero-copy, native or generic.
	Modes     map[string]int `json:"modes"`
	HugePages bool           `json:"huge_pages"`
	Links     []Link         `json:"links"`
	// Peers are the machines that it exchanges frames or keepalives with.
	Peers []Peer `json:"peers,omitempty"`
}

// The states of a Peer.
const (
	PeerUp       = "up"
	PeerAwaited  = "awaited"
	PeerSilent   = "silent"
	PeerWrongKey = "wrong key"
)

// Peer is another machine, as a switchd sees it.
type Peer struct {
	Address netip.Addr `json:"address"`
	State   string     `json:"state"`
	// Links is how many are tunnelled to it.
	Links int `json:"links"`
}
