package packet

import (
	"net/netip"

	"volur/topo/forward"
)

// ICMPError is an ICMP error, in either family.
type ICMPError uint8

// The errors that switches send.
const (
	TimeExceeded ICMPError = iota
	NetUnreachable
	HostUnreachable
	PortUnreachable
	TooBig
)

// typeAndCode has each error's first two bytes in ICMP (RFC 792) and ICMPv6 (RFC 4443).
var typeAndCode = [...]struct{ v4, v6 uint16 }{
	TimeExceeded:    {11 << 8, 3 << 8},
	NetUnreachable:  {3 << 8, 1 << 8},
	HostUnreachable: {3<<8 | 1, 1<<8 | 3},
	PortUnreachable: {3<<8 | 3, 1<<8 | 4},
	TooBig:          {3<<8 | 4, 2 << 8},
}

const (
	icmpLen                  = 8
	echoRequest4, echoReply4 = 8, 0
	echoRequest6, echoReply6 = 128, 129
	firstInformational6      = 128
	// An error is cut to these lengths (RFC 1812 and RFC 4443).
	maxErrorLen4, maxErrorLen6 = 576, 1280
)

// icmpType returns the type of a parsed frame that holds the start of an ICMP message.
func (e Ethernet) icmpType(ip *IP) (kind uint8, isICMP bool) {
	message := e.Payload(ip)
	if ip.Proto != icmpProto(ip.IPv6) || ip.LaterFragment || len(message) < icmpLen {
		return 0, false
	}
	return message[0], true
}

func icmpProto(ipv6 bool) forward.Proto {
	if ipv6 {
		return forward.ICMPv6
	}
	return forward.ICMP
}

// AllowsICMPError reports whether a parsed frame may be answered with an error. It must be unicast, and neither
// an error itself nor a fragment after the first.
func (e Ethernet) AllowsICMPError(ip *IP) bool {
	h := ip.Header()
	if ip.LaterFragment || !h.Src.IsGlobalUnicast() || !h.Dst.IsGlobalUnicast() {
		return false
	}
	kind, isICMP := e.icmpType(ip)
	if !isICMP {
		return ip.Proto != icmpProto(ip.IPv6)
	}
	if ip.IPv6 {
		return kind >= firstInformational6
	}
	return kind == echoRequest4 || kind == echoReply4
}

// AppendICMPError appends an error about a parsed frame, quoting as much as the RFCs ask for.
// The MAC addresses are left to routing. The MTU is used only for TooBig.
func (e Ethernet) AppendICMPError(b []byte, ip *IP, from netip.Addr, kind ICMPError, mtu int) Ethernet {
	start := typeAndCode[kind].v4
	room := maxErrorLen4 - IPv4Len - icmpLen
	if ip.IPv6 {
		start = typeAndCode[kind].v6
		room = maxErrorLen6 - ipv6Len - icmpLen
	}
	b = Envelope{Src: from, Dst: ip.Header().Src, TTL: defaultTTL}.begin(b, icmpProto(ip.IPv6))
	b = be.AppendUint32(be.AppendUint32(b, uint32(start)<<16), uint32(mtu))
	quoted := e[EthernetLen:][:min(int(ip.Length), len(e)-EthernetLen, room)]
	return Ethernet(append(b, quoted...)).finishICMP()
}

// TurnIntoEchoReply answers a parsed echo request in place, and reports whether it was one.
// Checksums are updated and not recomputed, so a request that was damaged gives a damaged reply.
func (e Ethernet) TurnIntoEchoReply(ip *IP) bool {
	request := uint8(echoRequest4)
	reply := uint8(echoReply4)
	addrs := e[EthernetLen+12:][:8]
	if ip.IPv6 {
		request = echoRequest6
		reply = echoReply6
		addrs = e[EthernetLen+8:][:32]
	}
	if kind, isICMP := e.icmpType(ip); !isICMP || kind != request || ip.Fragment {
		return false
	}
	for i, half := 0, len(addrs)/2; i < half; i++ {
		addrs[i], addrs[half+i] = addrs[half+i], addrs[i]
	}
	message := e.Payload(ip)
	replaceWord(message[2:], uint16(request)<<8, uint16(reply)<<8)
	message[0] = reply
	if be.Uint16(message[2:]) == 0 {
		be.PutUint16(message[2:], 0xffff) // This equals zero as a sum, and is the only valid checksum of all zeros.
	}
	if b := e[EthernetLen:]; ip.IPv6 {
		b[7] = defaultTTL
	} else {
		replaceWord(b[10:], uint16(b[8])<<8, defaultTTL<<8)
		b[8] = defaultTTL
	}
	return true
}
