package control

import (
	"net/netip"

	"volur/topo/graph"
)

// LinkChange changes some settings of a link. Values are written as in a topology file, and the lab's scale applies
// to them. A setting that is empty stays as it is.
type LinkChange struct {
	// A and B are the ends of the link. "s2#1" as B picks one of several parallel links.
	A string `json:"a"`
	B string `json:"b"`
	// OneWay leaves the direction from B to A alone.
	OneWay bool `json:"one_way,omitempty"`

	// Rate is the link's speed, such as "10Gbit".
	Rate string `json:"rate,omitempty"`
	// Delay is the propagation delay, such as "5us".
	Delay string `json:"delay,omitempty"`
	// Jitter is how far the delay varies. It cannot be more than the delay.
	Jitter string `json:"jitter,omitempty"`
	// Buffer is the size of the egress queue, such as "256KB".
	Buffer string `json:"buffer,omitempty"`
	// ECN is the queue length from which frames are marked, such as "30KB".
	ECN string `json:"ecn,omitempty"`
	// RED sets random early detection.
	RED string `json:"red,omitempty"`
	// Loss is the link's standing loss, such as "0.01%", or a range to draw each direction's from, such as "0..0.01%".
	Loss string `json:"loss,omitempty"`
}

// Link is the current state of a link. Its rates and times are not scaled.
type Link struct {
	// A and B are the ends of the link.
	A string `json:"a"`
	B string `json:"b"`
	// Parallel numbers the links between the same two nodes from 1. It is 0 if there is just one.
	Parallel int  `json:"parallel,omitempty"`
	Up       bool `json:"up"`
	MTU      int  `json:"mtu"`
	// Shape has the settings of the direction from A to B.
	graph.Shape
	// Reverse has the settings of the direction from B to A. It is nil if they are the same.
	Reverse *graph.Shape `json:"reverse,omitempty"`
}

// DescribeLink returns the Link for t.Links[index], with the given shape in each direction.
func DescribeLink(t *graph.Topology, index int, shapes [2]graph.Shape, up bool) Link {
	l := &t.Links[index]
	link := Link{
		A:        t.NodeName(l.Ends[0].Node),
		B:        t.NodeName(l.Ends[1].Node),
		Parallel: l.Parallel,
		Up:       up,
		MTU:      l.MTU,
		Shape:    shapes[0],
	}
	if shapes[1] != shapes[0] {
		link.Reverse = &shapes[1]
	}
	return link
}

// Status is the current state of a switchd.
type Status struct {
	// Version is the version of the switch state.
	Version uint64 `json:"version"`
	// Modes counts interfaces by AF_XDP mode: zero-copy, native or generic.
	Modes map[string]int `json:"modes"`
	// HugePages says whether the frame buffers lie in reserved huge pages.
	HugePages bool `json:"huge_pages"`
	// Links has every link of the topology, in its order.
	Links []Link `json:"links"`
	// Peers are the machines that the switchd exchanges frames or keepalives with.
	Peers []Peer `json:"peers,omitempty"`
	// Checks has a result for each cable, and for each machine that there are tunnels to.
	Checks []LinkCheck `json:"checks,omitempty"`
	// Warnings says which interfaces run in a slower mode than was asked for, and what the checks have found.
	Warnings []string `json:"warnings,omitempty"`
}

// The states of a Peer.
const (
	// PeerUp means that keepalives arrive, or that the peer is not a switchd and sends none.
	PeerUp = "up"
	// PeerAwaited means that the first keepalive has yet to arrive.
	PeerAwaited = "awaited"
	// PeerSilent means that keepalives are overdue, so the links to the peer are down.
	PeerSilent = "silent"
	// PeerWrongKey means that keepalives arrive with another key, and are ignored.
	PeerWrongKey = "wrong key"
)

// Peer is another machine, as a switchd sees it.
type Peer struct {
	Address netip.Addr `json:"address"`
	// State is PeerUp, PeerAwaited, PeerSilent or PeerWrongKey.
	State string `json:"state"`
	// Links is how many links are tunnelled to the peer.
	Links int `json:"links"`
}
