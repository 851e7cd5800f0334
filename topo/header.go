package topo

import (
	"net/netip"

	"volur/topo/forward"
)

// Header holds every field of a packet that can affect its path.
type Header struct {
	// Src is the address of the host that sends the packet.
	Src netip.Addr
	// Dst is the address of the host that receives it. Src and Dst are both IPv4 or both IPv6.
	Dst netip.Addr
	// Proto is the IP protocol, such as TCP.
	Proto Proto
	// SrcPort is the source port. Ports count only for TCP and UDP, and switches take them as zero in every
	// fragment of a packet.
	SrcPort uint16
	// DstPort is the destination port.
	DstPort uint16
	// FlowLabel is the 20-bit flow label. It counts only for IPv6.
	FlowLabel uint32
	// Labels are the MPLS labels that the sender puts on the packet, if any. Network.Stitch finds them.
	Labels Labels
}

// Reply returns the header of an answer to h. It has no flow label and no MPLS labels, as each end picks its own.
func (h Header) Reply() Header { return publicHeader(internalHeader(h).Reply()) }

// Proto is an IP protocol number.
type Proto uint8

// The protocols whose ports switches hash.
const (
	TCP Proto = 6
	UDP Proto = 17
)

// String returns "tcp", "udp", "icmp" or "icmpv6", or the number of any other protocol.
func (p Proto) String() string { return forward.Proto(p).String() }

// Labels is a stack of MPLS labels. The top label comes first, and the first zero ends the stack.
type Labels [8]uint32

// List returns the labels before the first zero.
func (l Labels) List() []uint32 { return forward.Labels(l).List() }
