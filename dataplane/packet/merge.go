package packet

import "volur/topo/forward"

const (
	// maxBurst is the longest frame that a Merger makes. It is the kernel's usual limit for GSO.
	maxBurst = 1<<16 - 1
	// minBulkSegment is TCP's least usual MSS. A shorter segment with PSH is a message of its own.
	minBulkSegment = 536
)

// A Merger joins consecutive segments of one TCP connection into a burst, by the rules of GRO. Unlike GRO, it goes on
// after a full segment with PSH, which only ends one of the sender's own bursts.
//
// It is only for frames whose checksums are partial. No byte of such a frame has been damaged, since a fault
// finishes the checksum first.
type Merger struct {
	layout layout
	// headers are those of the first segment, which Finish turns into the burst's.
	headers     Ethernet
	segmentSize int
	payloadSize int
	// last is the headers of the last segment.
	last []byte
	// endFlags has PSH and FIN if any later segment had them.
	endFlags byte
	isOpen   bool
}

// Start begins a burst with a frame of size bytes that begins with e. It reports whether the frame is plain TCP,
// with no IP options or extension headers. If so, Matches tells which frames are of the same connection.
func (m *Merger) Start(e Ethernet, size int) bool {
	l, ok := plainTCPLayout(e, size)
	if !ok {
		return false
	}
	payloadLen := size - l.payload
	*m = Merger{
		layout:      l,
		headers:     e[:l.payload],
		last:        e[:l.payload],
		segmentSize: payloadLen,
		payloadSize: payloadLen,
	}
	flags := e[l.transport+tcpFlags]
	m.isOpen = payloadLen > 0 && flags&^(flagECE|flagPSH) == flagACK && !m.endsMessage(flags)
	return true
}

func plainTCPLayout(e Ethernet, size int) (l layout, ok bool) {
	if len(e) < EthernetLen+IPv4Len+tcpLen {
		return l, false
	}
	l = layout{ip: EthernetLen, isTCP: true}
	ip := e[EthernetLen:]
	switch {
	case (*Head)(e).IsPlainFor(e.Dst()) && forward.Proto(ip[9]) == forward.TCP:
		l.transport = EthernetLen + IPv4Len
		ok = EthernetLen+int(be.Uint16(ip[2:])) == size
	case e.Type() == typeIPv6 && forward.Proto(ip[6]) == forward.TCP:
		l.transport = EthernetLen + ipv6Len
		l.isIPv6 = true
		ok = l.transport+int(be.Uint16(ip[4:])) == size && l.transport+tcpLen <= len(e)
	}
	if !ok {
		return l, false
	}
	l.payload = l.transport + int(e[l.transport+tcpDataOff]>>4)*4
	return l, l.payload >= l.transport+tcpLen && l.payload <= len(e)
}

// Matches reports whether a frame has the burst's addresses and ports.
func (m *Merger) Matches(e Ethernet) bool {
	const portsLen = 4
	addrs := EthernetLen + 12
	if m.layout.isIPv6 {
		addrs = EthernetLen + 8
	}
	end := m.layout.transport + portsLen
	return len(e) >= end && haveSameWords(e[addrs:end], m.headers[addrs:end])
}

// haveSameWords compares two slices whose length is the same multiple of four. On slices as short as a header it is
// faster than bytes.Equal.
func haveSameWords(a, b []byte) bool {
	for i := len(a) - 4; i >= 0; i -= 4 {
		if le.Uint32(a[i:i+4]) != le.Uint32(b[i:i+4]) {
			return false
		}
	}
	return true
}

// Append adds a frame that Matches to the burst, and reports whether it could. The frame must follow the last
// without a gap, and have the same headers otherwise: the same ECN mark, TTL, flow label, ACK and options.
func (m *Merger) Append(e Ethernet, size int) bool {
	l := &m.layout
	payloadLen := size - l.payload
	if !m.isOpen || payloadLen <= 0 || payloadLen > m.segmentSize || size+m.payloadSize > maxBurst {
		return false
	}
	if len(e) < l.payload || !m.hasSameIPHeader(e, size) || !m.continuesTCP(e) {
		return false
	}

	flags := e[l.transport+tcpFlags]
	m.payloadSize += payloadLen
	m.endFlags |= flags & (flagPSH | flagFIN)
	m.last = e[:l.payload]
	m.isOpen = payloadLen == m.segmentSize && flags&flagFIN == 0 && !m.endsMessage(flags)
	return true
}

func (m *Merger) endsMessage(flags byte) bool {
	return flags&flagPSH != 0 && m.segmentSize < minBulkSegment
}

// ExpectsMore reports whether the sender is likely to have sent more right after the last segment. Linux sets PSH in
// the last segment of all that it sends at once.
func (m *Merger) ExpectsMore() bool {
	return m.isOpen && m.last[m.layout.transport+tcpFlags]&flagPSH == 0
}

// hasSameIPHeader compares the destination MAC address, the EtherType, and the IP header but for its length, ID and
// checksum. The length must fit the frame's size. The source MAC address may differ, since it can carry congestion
// feedback.
func (m *Merger) hasSameIPHeader(e Ethernet, size int) bool {
	// The masks cover the first 12 bytes of the IP header. They leave out the fields that may differ.
	first := uint64(0xffff_0000_0000_ffff)
	second := uint32(0xffff_0000)
	ours, theirs := m.headers[EthernetLen:], e[EthernetLen:]
	length := int(be.Uint16(theirs[2:]))
	if m.layout.isIPv6 {
		first, second = 0xffff_ffff_0000_ffff, 0xffff_ffff
		length = ipv6Len + int(be.Uint16(theirs[4:]))
	}
	return e.Dst() == m.headers.Dst() && e.Type() == m.headers.Type() && EthernetLen+length == size &&
		(be.Uint64(ours)^be.Uint64(theirs))&first == 0 &&
		(be.Uint32(ours[8:])^be.Uint32(theirs[8:]))&second == 0
}

// continuesTCP checks the sequence number, and compares the rest of the TCP header but for PSH, FIN and the checksum.
func (m *Merger) continuesTCP(e Ethernet) bool {
	const (
		// ackToWindow is the ACK, the data offset, the flags and the window, as one word.
		ackToWindow = 8
		endFlags    = (flagPSH | flagFIN) << 16
		urgent      = tcpChecksum + 2
	)
	l := &m.layout
	ours := m.headers[l.transport:]
	theirs := e[l.transport:l.payload]
	return be.Uint32(theirs[tcpSeq:]) == be.Uint32(ours[tcpSeq:])+uint32(m.payloadSize) &&
		(be.Uint64(ours[ackToWindow:])^be.Uint64(theirs[ackToWindow:]))&^endFlags == 0 &&
		le.Uint16(ours[urgent:]) == le.Uint16(theirs[urgent:]) &&
		haveSameWords(ours[tcpLen:], theirs[tcpLen:])
}

// Finish turns the headers of the first segment into those of the burst, which must have more than one.
// It returns the virtio-net header to go before them.
func (m *Merger) Finish() Virtio {
	const srcMAC = 6
	l := m.layout
	l.resize(m.headers, m.segmentSize, m.payloadSize)
	m.headers[l.transport+tcpFlags] |= m.endFlags
	copy(m.headers[srcMAC:2*srcMAC], m.last[srcMAC:])

	v := Virtio{
		Checksum:    PartialChecksum{Start: uint16(l.transport), Offset: tcpChecksum},
		GSO:         GSOTCPv4,
		HeaderLen:   uint16(l.payload),
		SegmentSize: uint16(m.segmentSize),
	}
	if l.isIPv6 {
		v.GSO = GSOTCPv6
	}
	return v
}
