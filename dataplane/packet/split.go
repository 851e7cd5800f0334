package packet

// Offsets in the TCP and UDP headers, and TCP's flags.
const (
	tcpLen      = 20
	tcpSeq      = 4
	tcpDataOff  = 12
	tcpFlags    = 13
	tcpChecksum = 16
	udpLength   = 4
	udpChecksum = 6

	flagFIN = 0x01
	flagPSH = 0x08
	flagACK = 0x10
	flagECE = 0x40
	flagCWR = 0x80
)

const (
	typeVLAN        = 0x8100
	typeServiceVLAN = 0x88a8
	vlanTagLen      = 4

	// MaxBurstHeaders is the most bytes of headers that a burst may have.
	MaxBurstHeaders = 256
)

// A layout is where the headers of a TCP or UDP packet begin in its frame.
type layout struct {
	ip, transport, payload int
	isIPv6, isTCP          bool
}

func (l *layout) checksumOffset() int {
	if l.isTCP {
		return tcpChecksum
	}
	return udpChecksum
}

// resize sets the length fields of headers whose checksum is partial, for a payload that changes its length.
func (l *layout) resize(headers []byte, oldPayload, newPayload int) {
	ip, transport := headers[l.ip:], headers[l.transport:]
	if l.isIPv6 {
		be.PutUint16(ip[4:], uint16(l.payload-l.ip-ipv6Len+newPayload))
	} else {
		setIPv4Word(ip, 2, uint16(l.payload-l.ip+newPayload))
	}

	transportLen := l.payload - l.transport
	before := uint16(transportLen + oldPayload)
	after := uint16(transportLen + newPayload)
	if !l.isTCP {
		be.PutUint16(transport[udpLength:], after)
	}
	// The field holds the pseudo-header's sum, not inverted, and that sum includes the length.
	field := transport[l.checksumOffset():]
	be.PutUint16(field, fold(uint64(be.Uint16(field))+uint64(^before)+uint64(after)))
}

// setIPv4Word changes a 16-bit word of an IPv4 header, and updates the header's checksum.
func setIPv4Word(ip []byte, offset int, value uint16) {
	replaceWord(ip[10:], be.Uint16(ip[offset:]), value)
	be.PutUint16(ip[offset:], value)
}

// A Splitter makes the headers of the segments that a burst stands for, as a NIC does for TSO.
// The checksum of each segment is left partial.
type Splitter struct {
	layout layout
	// headers are those of the burst, with the lengths of a full segment.
	headers     [MaxBurstHeaders]byte
	payloadSize int
	segmentSize int
}

// Start takes in a burst of size bytes that begins with start. It reports whether the burst is well formed.
func (s *Splitter) Start(start Ethernet, size int, v Virtio) bool {
	start = start[:min(len(start), size, MaxBurstHeaders)]
	l, ok := burstLayout(start, v)
	if !ok || v.SegmentSize == 0 || l.payload >= size {
		return false
	}
	s.layout = l
	s.payloadSize = size - l.payload
	s.segmentSize = int(v.SegmentSize)
	copy(s.headers[:], start[:l.payload])
	l.resize(s.headers[:], s.payloadSize, s.PayloadLen(0))
	return true
}

func burstLayout(start Ethernet, v Virtio) (l layout, ok bool) {
	if !v.Checksum.FitsIn(len(start)) {
		return l, false
	}
	l = layout{ip: EthernetLen, transport: int(v.Checksum.Start), isTCP: v.GSO != GSOUDP}
	etherType := start.Type()
	for (etherType == typeVLAN || etherType == typeServiceVLAN) && l.ip+vlanTagLen <= l.transport {
		l.ip += vlanTagLen
		etherType = be.Uint16(start[l.ip-2:])
	}

	l.isIPv6 = etherType == typeIPv6
	hasIPHeader := etherType == typeIPv4 && l.transport >= l.ip+IPv4Len || l.isIPv6 && l.transport >= l.ip+ipv6Len
	isKnownType := v.GSO == GSOTCPv4 || v.GSO == GSOTCPv6 || v.GSO == GSOUDP
	if !hasIPHeader || !isKnownType || int(v.Checksum.Offset) != l.checksumOffset() {
		return l, false
	}

	l.payload = l.transport + udpLen
	if l.isTCP {
		l.payload = l.transport + max(tcpLen, int(start[l.transport+tcpDataOff]>>4)*4)
	}
	return l, l.payload <= len(start)
}

// HeaderLen returns the length of each segment's headers.
func (s *Splitter) HeaderLen() int { return s.layout.payload }

// SegmentSize returns the payload of each segment but the last.
func (s *Splitter) SegmentSize() int { return s.segmentSize }

// Segments returns the number of segments.
func (s *Splitter) Segments() int { return (s.payloadSize + s.segmentSize - 1) / s.segmentSize }

// PayloadLen returns the length of a segment's payload.
func (s *Splitter) PayloadLen(index int) int {
	return min(s.segmentSize, s.payloadSize-index*s.segmentSize)
}

// PutHeaders writes the headers of a segment at the start of b.
func (s *Splitter) PutHeaders(b []byte, index int) {
	l := &s.layout
	copy(b, s.headers[:l.payload])
	payloadLen := s.PayloadLen(index)
	if payloadLen < s.segmentSize {
		l.resize(b, s.PayloadLen(0), payloadLen)
	}
	if !l.isIPv6 {
		const idOffset = 4
		setIPv4Word(b[l.ip:], idOffset, be.Uint16(b[l.ip+idOffset:])+uint16(index))
	}
	if !l.isTCP {
		return
	}

	tcp := b[l.transport:]
	before := index * s.segmentSize
	be.PutUint32(tcp[tcpSeq:], be.Uint32(tcp[tcpSeq:])+uint32(before))
	if index > 0 {
		tcp[tcpFlags] &^= flagCWR
	}
	if before+payloadLen < s.payloadSize {
		tcp[tcpFlags] &^= flagFIN | flagPSH
	}
}
