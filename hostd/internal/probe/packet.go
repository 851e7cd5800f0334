package probe

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"volur/service/protocol"
)

const (
	ipHeaderLen  = 20
	tcpHeaderLen = 20

	ipVersionAndLen = 4<<4 | ipHeaderLen/4
	ipDontFragment  = 0x4000
	ipTTL           = 64

	tcpDataOffset = tcpHeaderLen / 4 << 4
	tcpRST        = 0x04
	tcpACK        = 0x10
)

// nextPacket returns the IPv4 packet of the train's next probe, in the form that bpf/probe.h counts.
//
// A probe is a bare TCP reset, whose sequence number has the order's ID and then eight bits for the probe's own number.
// To a host without hostd it is a stray ACK instead, which that host's kernel answers with just such a reset.
func (t *train) nextPacket() []byte {
	packet := make([]byte, ipHeaderLen+tcpHeaderLen)

	// The kernel fills in the length and the checksum of the IP header.
	ip := packet[:ipHeaderLen]
	ip[0] = ipVersionAndLen
	binary.BigEndian.PutUint16(ip[6:], ipDontFragment)
	ip[8] = ipTTL
	ip[9] = unix.IPPROTO_TCP
	copy(ip[12:], t.src.AsSlice())
	copy(ip[16:], t.dst.AsSlice())

	sequence := t.order.GetId()<<8 | t.sent
	flags := byte(tcpRST)
	if t.order.GetEcho() {
		flags = tcpACK
	}

	tcp := packet[ipHeaderLen:]
	binary.BigEndian.PutUint16(tcp[0:], uint16(t.order.GetSrcPort()))
	binary.BigEndian.PutUint16(tcp[2:], protocol.ProbePort)
	binary.BigEndian.PutUint32(tcp[4:], sequence)
	binary.BigEndian.PutUint32(tcp[8:], sequence) // A reset in answer takes its sequence number from this field.
	tcp[12] = tcpDataOffset
	tcp[13] = flags
	binary.BigEndian.PutUint16(tcp[16:], tcpChecksum(packet[12:]))
	return packet
}

// tcpChecksum returns the checksum of a probe, given its two IP addresses followed by its TCP header.
func tcpChecksum(addressesAndHeader []byte) uint16 {
	sum := uint32(unix.IPPROTO_TCP + tcpHeaderLen) // These are the rest of the pseudo-header.
	for i := 0; i < len(addressesAndHeader); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(addressesAndHeader[i:]))
	}

	// The carries are folded in twice, since the first fold can carry again.
	sum = sum&0xffff + sum>>16
	return ^uint16(sum + sum>>16)
}
