package packet

import (
	"encoding/binary"

	"volur/topo/forward"
)

// HeadLen covers the Ethernet and IPv4 headers and two ports. No IPv6 packet is shorter.
const HeadLen = EthernetLen + IPv4Len + 4

// Head is the start of a frame, as an array, so that reading it needs no bounds checks.
// Its methods are the fast path. For the packets that they accept, they agree with Parse.
type Head [HeadLen]byte

var le = binary.LittleEndian

// IsPlainFor reports whether the frame is addressed to mac and is plain: IPv4, without options, and not a fragment.
func (h *Head) IsPlainFor(mac MAC) bool {
	const typeAndVersion, fragmentBits = 0x45_00_08, 0xff3f // These are in little-endian order.
	return MAC(le.Uint64(h[:]))&broadcastMAC == mac &&
		le.Uint32(h[12:])&0xffffff == typeAndVersion &&
		le.Uint16(h[20:])&fragmentBits == 0
}

// Length returns the total length field of a plain packet.
func (h *Head) Length() uint16 { return be.Uint16(h[EthernetLen+2:]) }

// ChecksumHolds checks the header of a plain packet. The sum is the same in either byte order.
func (h *Head) ChecksumHolds() bool {
	return (uint64(le.Uint32(h[14:]))+
		uint64(le.Uint32(h[18:]))+
		uint64(le.Uint32(h[22:]))+
		uint64(le.Uint32(h[26:]))+
		uint64(le.Uint32(h[30:])))%0xffff == 0
}

// ReadKey fills in the key of a plain packet that is long enough to have ports.
func (h *Head) ReadKey(key *forward.Key) {
	key.Addrs[0] = be.Uint64(h[26:])
	key.Proto = forward.Proto(h[23])
	key.IPv6 = false
	key.Ports = be.Uint32(h[34:]) & portsMask[h[23]]
}

// portsMask is all ones for the protocols that have ports. A branch would be mispredicted on mixed traffic.
var portsMask = [256]uint32{forward.TCP: 1<<32 - 1, forward.UDP: 1<<32 - 1}

// TTL returns the time to live or hop limit of a valid packet.
func (h *Head) TTL(ipv6 bool) uint8 {
	if ipv6 {
		return h[EthernetLen+7]
	}
	return h[EthernetLen+8]
}

// DecrementTTL takes one off the time to live or hop limit, and updates IPv4's checksum.
func (h *Head) DecrementTTL(ipv6 bool) {
	if ipv6 {
		h[EthernetLen+7]--
		return
	}
	h[EthernetLen+8]--
	checksum := uint32(be.Uint16(h[EthernetLen+10:])) + 0x100
	be.PutUint16(h[EthernetLen+10:], uint16(checksum+(checksum+1)>>16))
}

// SetDst rewrites the destination MAC address.
func (h *Head) SetDst(dst MAC) {
	le.PutUint32(h[:], uint32(dst))
	le.PutUint16(h[4:], uint16(dst>>32))
}

// SetAddrs rewrites both MAC addresses.
func (h *Head) SetAddrs(dst, src MAC) {
	le.PutUint64(h[:], uint64(dst)|uint64(src)<<48)
	le.PutUint32(h[8:], uint32(src>>16))
}
