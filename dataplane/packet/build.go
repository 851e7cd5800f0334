package packet

import (
	"net/netip"

	"volur/topo/forward"
)

const (
	defaultTTL = 64
	udpLen     = 8
)

// An Envelope is the Ethernet and IP headers of a packet to make.
type Envelope struct {
	DstMAC, SrcMAC MAC
	Src, Dst       netip.Addr
	TTL            uint8
}

// begin appends the headers, with lengths and checksums left for seal.
func (v Envelope) begin(b []byte, proto forward.Proto) Ethernet {
	src, dst := v.Src.As16(), v.Dst.As16()
	if v.Dst.Is4() {
		b = append(appendEthernet(b, v.DstMAC, v.SrcMAC, typeIPv4), 0x45, 0, 0, 0, 0, 0, dontFragment4, 0, v.TTL, byte(proto), 0, 0)
		return append(append(b, src[12:]...), dst[12:]...)
	}
	b = append(appendEthernet(b, v.DstMAC, v.SrcMAC, typeIPv6), 0x60, 0, 0, 0, 0, 0, byte(proto), v.TTL)
	return append(append(b, src[:]...), dst[:]...)
}

// seal fills in the lengths and checksums of a frame that begin began, with an ICMP message in it.
func (e Ethernet) seal() Ethernet {
	b := e[EthernetLen:]
	if e.Type() == typeIPv4 {
		sealIPv4(b)
		be.PutUint16(b[IPv4Len+2:], Checksum(b[IPv4Len:]))
		return e
	}
	be.PutUint16(b[4:], uint16(len(b)-ipv6Len))
	pseudoHeader := uint64(len(b)-ipv6Len) + uint64(forward.ICMPv6)
	be.PutUint16(b[ipv6Len+2:], ^fold(sum(pseudoHeader, b[8:]))) // addresses and message are adjacent
	return e
}

func sealIPv4(b []byte) {
	be.PutUint16(b[2:], uint16(len(b)))
	be.PutUint16(b[10:], Checksum(b[:IPv4Len]))
}

// UDP4 writes an IPv4 datagram into all of frame, with no UDP checksum, and returns its payload.
func (v Envelope) UDP4(frame []byte, srcPort, dstPort uint16) []byte {
	b := be.AppendUint16(be.AppendUint16(v.begin(frame[:0], forward.UDP), srcPort), dstPort)
	b = be.AppendUint16(be.AppendUint16(b, uint16(len(frame)-EthernetLen-IPv4Len)), 0)
	sealIPv4(frame[EthernetLen:])
	return frame[len(b):]
}
