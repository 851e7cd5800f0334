package packet

import "volur/topo/forward"

// A tunnel carries Ethernet frames in keyed GRE (RFC 2784, RFC 2890), as Linux's gretap does. The GRE packet
// may be in UDP (RFC 8086). The underlay is IPv4.
const (
	ProtoGRE forward.Proto = 47
	// GREPort is the UDP port for GRE in UDP.
	GREPort = 4754
	// greLen is the length of a header with a key.
	greLen = 8
	// typeBridged is GRE's type for a frame.
	typeBridged = 0x6558
	// TypeControl, one of IEEE's experimental types, is for the messages that two ends exchange.
	TypeControl = 0x88b5

	greChecksum, greKey, greSequence = 0x8000, 0x2000, 0x1000

	maxOuterLen = EthernetLen + IPv4Len + udpLen + greLen
)

// TunnelOverhead is how much larger the underlay's MTU must be than that of a link in a tunnel.
func TunnelOverhead(inUDP bool) int {
	if inUDP {
		return maxOuterLen
	}
	return maxOuterLen - udpLen
}

// AppendGRE appends a header with a key.
func AppendGRE(b []byte, payloadType uint16, key uint32) []byte {
	return be.AppendUint32(be.AppendUint16(be.AppendUint16(b, greKey), payloadType), key)
}

// ReadGRE reads the header at the start of b. The length is 0 unless the header is whole, of version 0 and keyed.
// A checksum and a sequence number are skipped.
func ReadGRE(b []byte) (length int, payloadType uint16, key uint32) {
	if len(b) < greLen || be.Uint16(b)&^(greChecksum|greSequence) != greKey {
		return 0, 0, 0
	}
	keyAt := 4 + 4*int(b[0]>>7)
	length = keyAt + 4 + 4*int(b[0]>>4&1)
	if len(b) < length {
		return 0, 0, 0
	}
	return length, be.Uint16(b[2:]), be.Uint32(b[keyAt:])
}

// Outer is the headers that go before each frame of one tunnel.
type Outer struct {
	headers [maxOuterLen]byte
	length  int
	sum     uint64 // the IP header's running checksum, without its length
}

// NewOuter builds a tunnel's headers, with the addresses of an envelope.
func NewOuter(v Envelope, key uint32, inUDP bool) Outer {
	var o Outer
	b := []byte(v.begin(o.headers[:0], ProtoGRE))
	if inUDP {
		b = append(v.begin(o.headers[:0], forward.UDP), 0, 0, GREPort>>8, GREPort&0xff, 0, 0, 0, 0)
	}
	o.length = len(AppendGRE(b, typeBridged, key))
	o.sum = sum(0, b[EthernetLen:][:IPv4Len])
	return o
}

// Len returns the length of the headers.
func (o *Outer) Len() int { return o.length }

// Wrap writes the headers at the start of b, where a frame of that size follows them. In UDP the
// source port comes from the frame's flow, so that NICs spread flows over their queues and keep each in order.
func (o *Outer) Wrap(b []byte, size int) {
	const dynamicPorts = 0xc000
	copy(b, o.headers[:o.length])
	length := o.length - EthernetLen + size
	be.PutUint16(b[EthernetLen+2:], uint16(length))
	be.PutUint16(b[EthernetLen+10:], ^fold(o.sum+uint64(length)))
	if o.length == maxOuterLen {
		be.PutUint16(b[EthernetLen+IPv4Len:], dynamicPorts|flowOf(b[maxOuterLen:]))
		be.PutUint16(b[EthernetLen+IPv4Len+4:], uint16(length-IPv4Len))
	}
}

// flowOf hashes the addresses, and the ports of plain TCP and UDP.
func flowOf(e Ethernet) uint16 {
	const odd = 0x9e3779b97f4a7c15
	var mixed uint64
	switch {
	case len(e) >= HeadLen && e.Type() == typeIPv4:
		mixed = le.Uint64(e[26:]) * odd
		if e[14] == 0x45 && be.Uint16(e[20:])&(moreFragments4|fragmentOffset4) == 0 {
			mixed ^= uint64(le.Uint32(e[34:]) & portsMask[e[23]])
		}
	case len(e) >= EthernetLen+ipv6Len+4 && e.Type() == typeIPv6:
		for offset := 22; offset < EthernetLen+ipv6Len; offset += 8 {
			mixed = (mixed ^ le.Uint64(e[offset:])) * odd
		}
		mixed ^= uint64(le.Uint32(e[54:]) & portsMask[e[20]])
	}
	return uint16((mixed ^ mixed>>32) * odd >> 50)
}

// Wrapped says where the inner frame lies in a tunnel's packet, and which tunnel that belongs to.
type Wrapped struct {
	Offset, Size int
	// From is the sender's IPv4 address, and Key is GRE's.
	From, Key uint32
}

// Unwrap reads a packet of size bytes, of which e holds the first buffer.
func (e Ethernet) Unwrap(size int) (w Wrapped, isValid bool) {
	if len(e) < EthernetLen+IPv4Len+greLen {
		return w, false
	}
	head, offset := (*Head)(e), EthernetLen+IPv4Len
	w.From = be.Uint32(e[26:])
	if !head.IsPlainFor(e.Dst()) || !head.ChecksumHolds() {
		return w, false
	}
	if forward.Proto(e[23]) == forward.UDP {
		offset += udpLen
	}
	length, payloadType, key := ReadGRE(e[offset:])
	w.Offset = offset + length
	w.Size = EthernetLen + int(head.Length()) - offset - length
	w.Key = key
	isWhole := w.Size >= EthernetLen && w.Offset+w.Size <= size
	return w, payloadType == typeBridged && isWhole && w.Offset+EthernetLen <= len(e)
}
