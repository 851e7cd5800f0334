package packet

// VirtioLen is the length of a virtio-net header without the count of buffers.
const VirtioLen = 10

// GSOType says how a burst is to be cut into segments.
type GSOType uint8

// The types of the virtio specification, section 5.1.6.
const (
	GSONone  GSOType = 0
	GSOTCPv4 GSOType = 1
	GSOTCPv6 GSOType = 4
	GSOUDP   GSOType = 5
	// gsoECN is added to a TCP type if the first segment has the CWR flag.
	gsoECN = 0x80

	needsChecksumFlag = 1
)

// A PartialChecksum is a TCP or UDP checksum that the sender has left to the device. Its field holds the sum of the
// pseudo-header. The zero value means that a packet has none.
type PartialChecksum struct {
	// Start is where the bytes that it covers begin in the frame, and Offset is where the field lies from there.
	Start, Offset uint16
}

// Virtio is the header that goes before each packet on a TAP with offloads.
type Virtio struct {
	Checksum PartialChecksum
	GSO      GSOType
	// HeaderLen is the length of the headers of a burst. The kernel gives only a hint here.
	HeaderLen uint16
	// SegmentSize is the payload of each segment of a burst, but for the last.
	SegmentSize uint16
}

// ReadVirtio decodes a header. Its numbers are little-endian, as on every machine that Volur runs on.
func ReadVirtio(b *[VirtioLen]byte) Virtio {
	v := Virtio{GSO: GSOType(b[1] &^ gsoECN), HeaderLen: le.Uint16(b[2:]), SegmentSize: le.Uint16(b[4:])}
	if b[0]&needsChecksumFlag != 0 {
		v.Checksum = PartialChecksum{Start: le.Uint16(b[6:]), Offset: le.Uint16(b[8:])}
	}
	return v
}

// Put encodes the header.
func (v Virtio) Put(b *[VirtioLen]byte) {
	b[0] = 0
	if v.Checksum != (PartialChecksum{}) {
		b[0] = needsChecksumFlag
	}
	b[1] = byte(v.GSO)
	le.PutUint16(b[2:], v.HeaderLen)
	le.PutUint16(b[4:], v.SegmentSize)
	le.PutUint16(b[6:], v.Checksum.Start)
	le.PutUint16(b[8:], v.Checksum.Offset)
}

// FitsIn reports whether the checksum begins after the Ethernet header, and its field within that many bytes.
func (c PartialChecksum) FitsIn(length int) bool {
	return c.Start >= EthernetLen && int(c.Start)+int(c.Offset)+2 <= length
}

// A Summer adds up the bytes that a checksum covers, piece by piece.
type Summer struct {
	running uint64
	isOdd   bool // whether the bytes so far end in the middle of a 16-bit word
}

// Add takes in the next piece.
func (s *Summer) Add(b []byte) {
	if s.isOdd && len(b) > 0 {
		s.running += uint64(b[0])
		s.isOdd = false
		b = b[1:]
	}
	s.running = sum(s.running, b)
	s.isOdd = s.isOdd || len(b)%2 == 1
}

// Put writes the checksum into its field. Zero is sent as all ones, since in UDP it would mean no checksum.
func (s *Summer) Put(field []byte) {
	checksum := ^fold(s.running)
	if checksum == 0 {
		checksum = 0xffff
	}
	be.PutUint16(field, checksum)
}
