package control

import (
	"net/netip"

	"volur/topo/predict"
)

// Flow is one host's end of a TCP connection, and what that end has sent.
type Flow struct {
	// Src is the address of this end.
	Src netip.Addr `json:"src"`
	// Dst is the address of the other end.
	Dst netip.Addr `json:"dst"`
	// SrcPort and DstPort are as this end's socket has them. The client's port may differ on the wire.
	SrcPort uint16 `json:"sport"`
	DstPort uint16 `json:"dport"`
	// Peer is the name of the host at Dst.
	Peer string `json:"peer"`
	// Role is "client" or "server", or "unknown" if the connection began before hostd.
	Role string `json:"role"`
	// State is "opening" until the other end answers, then "open", and then "closed".
	State string `json:"state"`
	// Way is the way of the next packet, or of the last one if the connection has closed.
	Way
	// Spares is the number of backup paths that both ends have agreed on.
	Spares int `json:"spares"`
	// Sent counts the packets that need an ACK: data, SYN and FIN.
	Sent uint64 `json:"sent"`
	// Retransmitted counts the packets in Sent that had been sent before.
	Retransmitted uint64 `json:"retransmitted"`
	// Segments counts all packets, including pure ACKs.
	Segments uint64 `json:"segments"`
	// Paths has the packets sent and retransmitted on each path that the connection has used.
	Paths []PathShare `json:"paths"`
	// Flowlets counts the times that a balancing policy has chosen the connection's path.
	Flowlets uint32 `json:"flowlets"`
	// Legs has the last few hundred legs, oldest first.
	Legs []Leg `json:"legs"`
}

// Leg is the packets that a connection sent in a row with the same port and flow label. In a balanced connection it
// is one flowlet, or several that kept the same path.
type Leg struct {
	// WirePort is the client's port on the wire.
	WirePort uint16 `json:"wire_port"`
	// FlowLabel is the IPv6 flow label, or 0.
	FlowLabel uint32 `json:"flow_label"`
	// Path is the path that the packets took, as `volur paths` writes it.
	Path string `json:"path"`
	// Segments counts the packets, including pure ACKs.
	Segments uint32 `json:"segments"`
}

// Way is the header fields that select a connection's paths in both directions, and the paths that they give.
type Way struct {
	// WirePort is the client's port in the packets that this end sends.
	WirePort uint16 `json:"wire_port"`
	// ReverseWirePort is the client's port in the packets that this end receives. It differs from WirePort only in a
	// balanced connection, where each direction picks its own.
	ReverseWirePort uint16 `json:"reverse_wire_port"`
	// FlowLabel and ReverseFlowLabel are the IPv6 flow labels of the packets that this end sends and receives.
	FlowLabel        uint32 `json:"flow_label"`
	ReverseFlowLabel uint32 `json:"reverse_flow_label"`
	// Hops and ReverseHops are the paths of the packets that this end sends and receives.
	Hops        predict.Path `json:"hops"`
	ReverseHops predict.Path `json:"reverse_hops"`
}

// PathShare is what a flow sent on one path, while its ACKs came back on one reverse path.
type PathShare struct {
	// Path and ReversePath are written as `volur paths` writes them.
	Path        string `json:"path"`
	ReversePath string `json:"reverse_path"`
	// Sent counts the packets that need an ACK: data, SYN and FIN.
	Sent float64 `json:"sent"`
	// Retransmitted counts the packets that this path lost, even those that were sent again on another path.
	Retransmitted float64 `json:"retransmitted"`
	// InDoubt is how much of Sent is an estimate. Packets that are sent while the switch state changes are split evenly
	// among the versions that may have been in force.
	InDoubt float64 `json:"in_doubt"`
}
