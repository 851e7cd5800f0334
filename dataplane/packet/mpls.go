package packet

import "volur/topo/forward"

// MPLS as in RFC 3032, with TTLs in the uniform model of RFC 3443: traceroute sees every hop.
const (
	TypeMPLS = 0x8847
	LabelLen = 4

	bottomOfStack = 1 << 8
)

// StackLen returns the bytes of a frame's labels. It is 0 unless there are some, and an IP header begins after them.
func (e Ethernet) StackLen() int {
	for length := LabelLen; length <= forward.MostLabels*LabelLen && len(e) >= EthernetLen+length+IPv4Len && e.Type() == TypeMPLS; length += LabelLen {
		if be.Uint32(e[EthernetLen+length-LabelLen:])&bottomOfStack != 0 {
			return length
		}
	}
	return 0
}

// TopLabel is for a frame that has a StackLen.
func (e Ethernet) TopLabel() (label uint32, ttl uint8) {
	return be.Uint32(e[EthernetLen:]) >> 12, e[EthernetLen+3]
}

// DecrementLabelTTL is too.
func (e Ethernet) DecrementLabelTTL() { e[EthernetLen+3]-- }

// PopLabel is too. It hands the label's TTL down, and the frame then begins LabelLen later.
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
		was := be.Uint16(rest[8:])
		rest[8] = ttl
		replaceWord(rest[10:], was, be.Uint16(rest[8:]))
	}
}
