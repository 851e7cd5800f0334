package packet

import "volur/topo/forward"

// Problem is why Parse refused a frame.
type Problem uint8

// The results of Parse.
const (
	None Problem = iota
	NotIP
	Malformed
	BadChecksum
)

// IP is what Parse has read of a packet.
type IP struct {
	forward.Key
	// Length is the length of the IP packet, without Ethernet's header and padding.
	Length int32
	// Transport is where the next header begins in the frame. It may lie past the first buffer.
	Transport int32
	// Fragment is set in every fragment, LaterFragment in all but the first.
	Fragment, LaterFragment bool
}

const (
	moreFragments4, fragmentOffset4 = 0x2000, 0x1fff
	dontFragment4                   = 0x40

	hopByHop, routingHeader, fragmentHeader, destinationOptions = 0, 43, 44, 60
	maxExtensionHeaders                                         = 8

	ecnMask, ecnCongested = 3, 3
)

// Parse checks the IP header of a frame of size bytes, of which e holds the first buffer.
func (e Ethernet) Parse(size int, ip *IP) Problem {
	switch e.Type() {
	case typeIPv4:
		return parse4(e[EthernetLen:], size-EthernetLen, ip)
	case typeIPv6:
		return parse6(e[EthernetLen:], size-EthernetLen, ip)
	}
	return NotIP
}

func parse4(b []byte, size int, ip *IP) Problem {
	if len(b) < IPv4Len {
		return Malformed
	}
	// The header is read in three loads, which serve for the fields and for the checksum.
	first := be.Uint64(b)
	second := be.Uint32(b[8:])
	addrs := be.Uint64(b[12:])
	headerLen := int(first>>56&0xf) * 4
	length := int(uint16(first >> 32))
	if first>>60 != 4 || headerLen < IPv4Len || headerLen > len(b) || length < headerLen || length > size {
		return Malformed
	}
	total := first>>32 + first&0xffffffff + uint64(second) + addrs>>32 + addrs&0xffffffff
	if headerLen > IPv4Len {
		total = sum(total, b[IPv4Len:headerLen])
	}
	if fold(total) != 0xffff {
		return BadChecksum
	}
	ip.Addrs[0] = addrs
	ip.Proto = forward.Proto(second >> 16)
	ip.IPv6 = false
	ip.Ports = 0
	ip.Length = int32(length)
	ip.Transport = int32(EthernetLen + headerLen)
	ip.Fragment = first&(moreFragments4|fragmentOffset4) != 0
	ip.LaterFragment = first&fragmentOffset4 != 0
	ip.readPorts(b[headerLen:min(length, len(b))])
	return None
}

func parse6(b []byte, size int, ip *IP) Problem {
	if len(b) < ipv6Len || b[0]>>4 != 6 || ipv6Len+int(be.Uint16(b[4:])) > size {
		return Malformed
	}
	length := ipv6Len + int(be.Uint16(b[4:]))
	*ip = IP{Length: int32(length), Key: forward.Key{
		Addrs:     [4]uint64{be.Uint64(b[8:]), be.Uint64(b[16:]), be.Uint64(b[24:]), be.Uint64(b[32:])},
		FlowLabel: be.Uint32(b) & forward.MaxFlowLabel,
		Proto:     forward.Proto(b[6]),
		IPv6:      true,
	}}
	b = b[:min(length, len(b))]
	offset, whole := ip.skipExtensions(b)
	if !whole {
		return Malformed
	}
	ip.Transport = int32(EthernetLen + offset)
	ip.readPorts(b[offset:])
	return None
}

// skipExtensions returns the offset after the IPv6 extension headers, and whether they lie whole within b.
// It stops after a fragment header, since only the first fragment has the headers that follow.
func (ip *IP) skipExtensions(b []byte) (offset int, whole bool) {
	offset = ipv6Len
	for range maxExtensionHeaders {
		kind := ip.Proto
		if ip.Fragment || !isExtension(kind) {
			return offset, offset <= len(b)
		}
		if offset+8 > len(b) {
			break
		}
		ip.Proto = forward.Proto(b[offset])
		if kind == fragmentHeader {
			ip.Fragment = true
			ip.LaterFragment = be.Uint16(b[offset+2:])>>3 != 0
		} else {
			offset += 8 * int(b[offset+1])
		}
		offset += 8
	}
	return 0, false
}

func isExtension(kind forward.Proto) bool {
	return kind == hopByHop || kind == routingHeader || kind == fragmentHeader || kind == destinationOptions
}

// readPorts leaves the ports zero in fragments, so that all fragments of a packet take one path.
func (ip *IP) readPorts(transport []byte) {
	if forward.HasPorts(ip.Proto) && !ip.Fragment && len(transport) >= 4 {
		ip.Ports = be.Uint32(transport)
	}
}

// Payload returns what follows the IP headers in the first buffer of a parsed frame.
func (e Ethernet) Payload(ip *IP) []byte {
	return e[ip.Transport:min(len(e), EthernetLen+int(ip.Length))]
}

// MayFragment reports whether a parsed frame is IPv4 without the don't-fragment bit.
func (e Ethernet) MayFragment(ip *IP) bool {
	return !ip.IPv6 && e[EthernetLen+6]&dontFragment4 == 0
}

// MarkCongested sets CE if the frame is an ECN-capable packet, and reports whether it is one.
// It checks lengths itself, as a queue sees frames that nothing has parsed.
func (e Ethernet) MarkCongested() bool {
	if len(e) < EthernetLen+IPv4Len {
		return false
	}
	labels := e.StackLen()
	b := e[EthernetLen+labels:]
	switch {
	case (e.Type() == typeIPv4 || labels > 0 && b[0]>>4 == 4) && b[1]&ecnMask != 0:
		before := be.Uint16(b)
		b[1] |= ecnCongested
		replaceWord(b[10:], before, be.Uint16(b))
	case (e.Type() == typeIPv6 || labels > 0 && b[0]>>4 == 6) && b[1]>>4&ecnMask != 0:
		b[1] |= ecnCongested << 4
	default:
		return false
	}
	return true
}
