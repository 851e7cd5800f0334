package tester

import (
	"encoding/binary"
	"strconv"
	"strings"

	"volur/dataplane/packet"
	"volur/internal/input/units"
)

// Sizes is the frame sizes to send in turn. As in RFC 2544 they count the four bytes of checksum.
type Sizes []int

const (
	// ChecksumLen is that of the Ethernet frame.
	ChecksumLen = 4
	// MostFlows is how many source ports there are to use.
	MostFlows = 1 << 15

	shortest, longest  = 64, 1518
	firstPort, dstPort = 20000, 9

	srcPortOffset = packet.EthernetLen + packet.IPv4Len
	headersLen    = srcPortOffset + 8
	// After the headers: the run, so that stragglers are told apart, the flow's sequence number, and the time.
	runOffset, sequenceOffset, timeOffset, usedLen = headersLen, headersLen + 4, headersLen + 8, headersLen + 16
)

// imix is the simple Internet mix: seven short, four middling and one long.
var imix = Sizes{64, 570, 64, 64, 570, 64, 1518, 64, 570, 64, 64, 570}

// ParseSizes reads a frame size or "imix".
func ParseSizes(text string) (Sizes, error) {
	if strings.EqualFold(text, "imix") {
		return imix, nil
	}
	size, err := units.ParseInt("frame size, unless it is imix,", text, shortest, longest)
	return Sizes{size}, err
}

func (s Sizes) String() string {
	if len(s) > 1 {
		return "IMIX"
	}
	return strconv.Itoa(s[0]) + " B"
}

// A template is the headers of the frames of one size.
type template struct {
	headers [headersLen]byte
	length  uint32
}

func newTemplates(envelope packet.Envelope, sizes Sizes) []template {
	templates := make([]template, len(sizes))
	for i, size := range sizes {
		frame := make([]byte, size-ChecksumLen)
		envelope.UDP4(frame, firstPort, dstPort)
		templates[i] = template{[headersLen]byte(frame), uint32(len(frame))}
	}
	return templates
}

type probe struct {
	run, sequence uint32
	flow          uint16
	sentNS        int64
}

func (t *template) write(frame []byte, p probe) {
	*(*[headersLen]byte)(frame) = t.headers
	binary.BigEndian.PutUint16(frame[srcPortOffset:], firstPort+p.flow)
	binary.LittleEndian.PutUint32(frame[runOffset:], p.run)
	binary.LittleEndian.PutUint32(frame[sequenceOffset:], p.sequence)
	binary.LittleEndian.PutUint64(frame[timeOffset:], uint64(p.sentNS))
}

func readProbe(frame []byte) (p probe, isProbe bool) {
	if len(frame) < usedLen || binary.BigEndian.Uint16(frame[srcPortOffset+2:]) != dstPort {
		return p, false
	}
	return probe{
		flow: binary.BigEndian.Uint16(frame[srcPortOffset:]) - firstPort, run: binary.LittleEndian.Uint32(frame[runOffset:]),
		sequence: binary.LittleEndian.Uint32(frame[sequenceOffset:]), sentNS: int64(binary.LittleEndian.Uint64(frame[timeOffset:])),
	}, true
}
