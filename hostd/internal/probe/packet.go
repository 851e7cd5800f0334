package probe

import (
	"encoding/binary"
	"math"

	"golang.org/x/sys/unix"

	"volur/service/protocol"
)

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40
	tcpHeaderLen  = 20
	maxPacketLen  = math.MaxUint16

	ipv4VersionAndLen = 4<<4 | ipv4HeaderLen/4
	ipv4DontFragment  = 0x4000
	flowLabelBits     = 20
	hopLimit          = 64
	// ect0 is the ECN field of a packet that a queue may mark.
	ect0 = 2

	tcpDataOffset = tcpHeaderLen / 4 << 4
	tcpRST        = 0x04
	tcpACK        = 0x10
)

// A packetBuffer holds one probe at a time. Only headers are written to it, so the padding stays zero.
type packetBuffer [maxPacketLen]byte

// nextPacket writes the IP packet of the train's next probe, in the form that bpf/probe.h counts. The order's size must
// fit the buffer.
//
// A probe is a TCP reset, whose sequence number has the order's ID and then eight bits for the probe's own number.
// An echo is a stray ACK instead, which the receiver's kernel answers with just such a reset.
func (t *train) nextPacket(buffer *packetBuffer) []byte {
	clear(buffer[:ipv6HeaderLen+tcpHeaderLen])
	sequence := t.order.GetId()<<8 | t.sent()
	ack := sequence // A reset in answer takes its sequence number from this field.
	ipHeaderLen := ipv4HeaderLen
	writeIPHeader := t.writeIPv4Header
	if t.order.GetIpv6() {
		ack = t.order.GetFlowLabel()
		ipHeaderLen = ipv6HeaderLen
		writeIPHeader = t.writeIPv6Header
	}
	flags := byte(tcpRST)
	if t.order.GetEcho() {
		flags = tcpACK
	}

	packet := buffer[:max(ipHeaderLen+tcpHeaderLen, int(t.order.GetBytes()))]
	writeIPHeader(packet)

	tcp := packet[ipHeaderLen:]
	binary.BigEndian.PutUint16(tcp[0:], uint16(t.order.GetSrcPort()))
	binary.BigEndian.PutUint16(tcp[2:], protocol.ProbePort)
	binary.BigEndian.PutUint32(tcp[4:], sequence)
	binary.BigEndian.PutUint32(tcp[8:], ack)
	tcp[12] = tcpDataOffset
	tcp[13] = flags

	addressesLen := 2 * t.src.BitLen() / 8
	addressesAndHeader := packet[ipHeaderLen-addressesLen : ipHeaderLen+tcpHeaderLen]
	binary.BigEndian.PutUint16(tcp[16:], tcpChecksum(addressesAndHeader, len(tcp)))
	return packet
}

// writeIPv4Header leaves the ID and the checksum to the kernel.
func (t *train) writeIPv4Header(packet []byte) {
	packet[0] = ipv4VersionAndLen
	packet[1] = ect0
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)))
	binary.BigEndian.PutUint16(packet[6:], ipv4DontFragment)
	packet[8] = hopLimit
	packet[9] = unix.IPPROTO_TCP
	copy(packet[12:], t.src.AsSlice())
	copy(packet[16:], t.dst.AsSlice())
}

func (t *train) writeIPv6Header(packet []byte) {
	binary.BigEndian.PutUint32(packet, 6<<28|ect0<<flowLabelBits|t.order.GetFlowLabel())
	binary.BigEndian.PutUint16(packet[4:], uint16(len(packet)-ipv6HeaderLen))
	packet[6] = unix.IPPROTO_TCP
	packet[7] = hopLimit
	copy(packet[8:], t.src.AsSlice())
	copy(packet[24:], t.dst.AsSlice())
}

// tcpChecksum returns the checksum of a probe, given its two IP addresses followed by its TCP header. The padding adds
// only to segmentLen.
func tcpChecksum(addressesAndHeader []byte, segmentLen int) uint16 {
	sum := uint32(unix.IPPROTO_TCP + segmentLen) // These are the rest of the pseudo-header.
	for i := 0; i < len(addressesAndHeader); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(addressesAndHeader[i:]))
	}

	// The carries are folded in twice, since the first fold can carry again.
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}
