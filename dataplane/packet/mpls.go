package packet

import "volur/topo/forward"

// MPLS as in RFC 3032, with TTLs in the uniform model of RFC 3443: traceroute sees every hop.
const (
	TypeMPLS = 0x8847
	LabelLen = 4

	bottomOfStack = 1 << 8
)

// StackLen returns the length in bytes of a frame's label stack. It is 0 unless the frame has labels, and room
// for an IP header after them.
func (e Ethernet) StackLen() int {
	if e.Type() != TypeMPLS {
		return 0
	}
	maxLength := min(forward.MaxLabels*LabelLen, len(e)-EthernetLen-IPv4Len)
	for length := LabelLen; length <= maxLength; length += LabelLen {
		if be.Uint32(e[EthernetLen+length-LabelLen:])&bottomOfStack != 0 {
			return length
		}
	}
	return 0
}

// ParseUnderLabels is Parse for a frame that may have labels. Transport is as if it had none.
func (e Ethernet) ParseUnderLabels(size int, ip *IP) Problem {
	start := EthernetLen + e.StackLen()
	switch {
	case start == EthernetLen:
		return e.Parse(size, ip)
	case e[start]>>4 == 6:
		return parse6(e[start:], size-start, ip)
	}
	return parse4(e[start:], size-start, ip)
}

// TopLabel returns the first label and its TTL. StackLen must be above 0.
func (e Ethernet) TopLabel() (label uint32, ttl uint8) {
	return be.Uint32(e[EthernetLen:]) >> 12, e[EthernetLen+3]
}

// DecrementLabelTTL takes one off the first label's TTL. StackLen must be above 0.
func (e Ethernet) DecrementLabelTTL() { e[EthernetLen+3]-- }

// PopLabel removes the first label and copies its TTL to the next header. The frame then begins LabelLen
// bytes later. StackLen must be above 0.
func (e Ethernet) PopLabel() {
	entry := be.Uint32(e[EthernetLen:])
	rest := e[EthernetLen+LabelLen:]
	copy(e[LabelLen:], e[:EthernetLen])
	switch ttl := uint8(entry); {
	case entry&bottomOfStack == 0:
		rest[3] = ttl
	case rest[0]>>4 == 6:
		be.PutUint16(e[LabelLen+12:], typeIPv6)
		rest[7] = ttl
	default:
		be.PutUint16(e[LabelLen+12:], typeIPv4)
		before := be.Uint16(rest[8:])
		rest[8] = ttl
		replaceWord(rest[10:], before, be.Uint16(rest[8:]))
	}
}
