package packet

import (
	"net/netip"

	"volur/topo/forward"
)

const (
	defaultTTL = 64
	udpLen     = 8
)

// An Envelope is the Ethernet and IP headers of a packet that is to be built.
type Envelope struct {
	DstMAC, SrcMAC MAC
	Src, Dst       netip.Addr
	TTL            uint8
}

// begin appends the headers. Their lengths and checksums are left zero, since the payload is not known yet.
func (v Envelope) begin(b []byte, proto forward.Proto) Ethernet {
	src, dst := v.Src.As16(), v.Dst.As16()
	if v.Dst.Is4() {
		b = appendEthernet(b, v.DstMAC, v.SrcMAC, typeIPv4)
		b = append(b, 0x45, 0, 0, 0, 0, 0, dontFragment4, 0, v.TTL, byte(proto), 0, 0)
		return append(append(b, src[12:]...), dst[12:]...)
	}
	b = appendEthernet(b, v.DstMAC, v.SrcMAC, typeIPv6)
	b = append(b, 0x60, 0, 0, 0, 0, 0, byte(proto), v.TTL)
	return append(append(b, src[:]...), dst[:]...)
}

// finishICMP fills in the lengths and checksums of a frame that was started by begin and holds an ICMP message.
func (e Ethernet) finishICMP() Ethernet {
	b := e[EthernetLen:]
	if e.Type() == typeIPv4 {
		finishIPv4(b)
		be.PutUint16(b[IPv4Len+2:], Checksum(b[IPv4Len:]))
		return e
	}
	be.PutUint16(b[4:], uint16(len(b)-ipv6Len))
	pseudoHeader := uint64(len(b)-ipv6Len) + uint64(forward.ICMPv6)
	be.PutUint16(b[ipv6Len+2:], ^fold(sum(pseudoHeader, b[8:]))) // The addresses and the message are adjacent.
	return e
}

func finishIPv4(b []byte) {
	be.PutUint16(b[2:], uint16(len(b)))
	be.PutUint16(b[10:], Checksum(b[:IPv4Len]))
}

// UDP4 writes the headers of an IPv4 datagram that fills frame, with no UDP checksum, and returns its payload.
func (v Envelope) UDP4(frame []byte, srcPort, dstPort uint16) []byte {
	b := v.begin(frame[:0], forward.UDP)
	b = be.AppendUint16(b, srcPort)
	b = be.AppendUint16(b, dstPort)
	b = be.AppendUint16(b, uint16(len(frame)-EthernetLen-IPv4Len))
	b = be.AppendUint16(b, 0)
	finishIPv4(frame[EthernetLen:])
	return frame[len(b):]
}
