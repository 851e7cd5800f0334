package testbed

import (
	"context"
	"net/netip"

	"volur/topo"
)

// Flows returns a host's TCP connections, both open and recently closed, oldest first.
func (l *Lab) Flows(ctx context.Context, host string) ([]Flow, error) {
	flows, err := l.lab.Hostd.Flows(ctx, host)
	return convertEach(flows, publicFlow), err
}

// Reroute moves open connections to other paths, and returns the connections as they are after the move.
func (l *Lab) Reroute(ctx context.Context, move Move) ([]Flow, error) {
	flows, err := l.lab.Hostd.Move(ctx, internalMove(move))
	return convertEach(flows, publicFlow), err
}

// Move says which connections [Lab.Reroute] should move, and where to.
type Move struct {
	// Src is the host that opened the connections.
	Src string `json:"src"`
	// Dst is the host that Src connected to.
	Dst string `json:"dst"`
	// SrcPort, unless it is zero, picks only the connection from this port.
	SrcPort uint16 `json:"sport,omitempty"`
	// DstPort, unless it is zero, picks only the connections to this port.
	DstPort uint16 `json:"dport,omitempty"`
	// Via names switches to pass, in order. With neither Via nor ReverseVia, each connection goes to the path that
	// shares the least with its present path.
	Via []string `json:"via,omitempty"`
	// ReverseVia names switches for replies to pass, in order.
	ReverseVia []string `json:"reverse_via,omitempty"`
}

// Flow is one host's end of a TCP connection, and what that end has sent.
type Flow struct {
	// Src is the address of this end.
	Src netip.Addr `json:"src"`
	// Dst is the address of the other end.
	Dst netip.Addr `json:"dst"`
	// SrcPort is the port of this end, as its socket sees it.
	SrcPort uint16 `json:"sport"`
	// DstPort is the port of the other end, as this end's socket sees it.
	DstPort uint16 `json:"dport"`
	// Peer is the name of the host at Dst.
	Peer string `json:"peer"`
	// Role is "client" or "server", or "unknown" if the connection began before hostd did.
	Role string `json:"role"`
	// State is "opening" until the other end answers, then "open", and at last "closed".
	State string `json:"state"`

	// Way has the header fields that the connection has on the wire now, and the paths that they give.
	Way
	// Spares is the number of backup paths that both ends have agreed on.
	Spares int `json:"spares"`

	// Sent counts the packets that need an ACK: data, SYN and FIN.
	Sent uint64 `json:"sent"`
	// Retransmitted counts the packets in Sent that had been sent before.
	Retransmitted uint64 `json:"retransmitted"`
	// Segments counts all packets, including pure ACKs.
	Segments uint64 `json:"segments"`
	// Paths splits Sent and Retransmitted by the paths that the connection has used.
	Paths []PathShare `json:"paths"`
	// Flowlets counts the times that a balancing policy has chosen the connection's path.
	Flowlets uint32 `json:"flowlets"`
	// Legs has the connection's last few hundred legs, in order.
	Legs []Leg `json:"legs"`
}

// Way is the header fields that select a connection's paths in both directions, and those paths.
type Way struct {
	// WirePort is the client's port as it is on the wire, which may differ from the port of the client's socket.
	WirePort uint16 `json:"wire_port"`
	// ReverseWirePort is the client's port in the packets that this end receives. It differs from WirePort only
	// in a balanced connection, where each direction has its own.
	ReverseWirePort uint16 `json:"reverse_wire_port"`
	// FlowLabel is the IPv6 flow label of the packets that this end sends.
	FlowLabel uint32 `json:"flow_label"`
	// ReverseFlowLabel is the IPv6 flow label of the packets that this end receives.
	ReverseFlowLabel uint32 `json:"reverse_flow_label"`
	// Hops is the path of the packets that this end sends.
	Hops topo.Path `json:"hops"`
	// ReverseHops is the path of the packets that this end receives.
	ReverseHops topo.Path `json:"reverse_hops"`
}

// PathShare is what a [Flow] sent by one path.
type PathShare struct {
	// Path is the path of the packets, like "tor1,agg2,tor3".
	Path string `json:"path"`
	// ReversePath is the path of their ACKs.
	ReversePath string `json:"reverse_path"`
	// Sent counts the packets that need an ACK. It may have a fraction, because of InDoubt.
	Sent float64 `json:"sent"`
	// Retransmitted counts retransmissions. Each counts against the path that lost the packet.
	Retransmitted float64 `json:"retransmitted"`
	// InDoubt is how much of Sent went while the switch state was changing. Such packets are split evenly among
	// the paths that they may have taken.
	InDoubt float64 `json:"in_doubt"`
}

// Leg is the packets that a [Flow] sent in a row with the same port and flow label.
// It is one flowlet, or several flowlets that kept their path.
type Leg struct {
	// WirePort is the client's port as it was on the wire.
	WirePort uint16 `json:"wire_port"`
	// FlowLabel is the IPv6 flow label of the packets.
	FlowLabel uint32 `json:"flow_label"`
	// Path is the path of the packets, like "tor1,agg2,tor3".
	Path string `json:"path"`
	// Segments counts the packets, including pure ACKs.
	Segments uint32 `json:"segments"`
}
