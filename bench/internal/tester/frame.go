package tester

import (
	"encoding/binary"
	"strconv"
	"strings"

	"volur/dataplane/packet"
	"volur/internal/input/units"
)

// Sizes is the frame sizes to send in turn. As in RFC 2544, they include the Ethernet checksum.
type Sizes []int

const (
	// ChecksumLen is the length of an Ethernet frame's checksum.
	ChecksumLen = 4
	// MaxFlows is the largest number of flows. Each has a source port of its own.
	MaxFlows = 1 << 15

	minFrameSize = 64
	maxFrameSize = 1518

	firstSrcPort = 20000
	dstPort      = 9
)

// The layout of a test frame. Its signature follows the UDP header.
const (
	srcPortOffset  = packet.EthernetLen + packet.IPv4Len
	dstPortOffset  = srcPortOffset + 2
	headersLen     = srcPortOffset + 8
	runOffset      = headersLen
	sequenceOffset = runOffset + 4
	timeOffset     = sequenceOffset + 4
	signatureEnd   = timeOffset + 8
)

// imix is the simple Internet mix: seven short frames, four of medium size and one long.
var imix = Sizes{64, 570, 64, 64, 570, 64, 1518, 64, 570, 64, 64, 570}

// ParseSizes reads a frame size or "imix".
func ParseSizes(text string) (Sizes, error) {
	if strings.EqualFold(text, "imix") {
		return imix, nil
	}
	size, err := units.ParseInt("frame size, unless it is imix,", text, minFrameSize, maxFrameSize)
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
		envelope.UDP4(frame, firstSrcPort, dstPort)
		templates[i] = template{headers: [headersLen]byte(frame), length: uint32(len(frame))}
	}
	return templates
}

// A signature identifies a test frame to the sink.
type signature struct {
	// run numbers the calls of Tester.Run, so that late frames of an earlier run are not counted.
	run uint32
	// sequence numbers the frames of a flow.
	sequence uint32
	// flow is carried in the source port.
	flow uint16
	// sentNS is the time of sending, in nanoseconds since the run began.
	sentNS int64
}

func (t *template) write(frame []byte, sig signature) {
	*(*[headersLen]byte)(frame) = t.headers
	binary.BigEndian.PutUint16(frame[srcPortOffset:], firstSrcPort+sig.flow)
	binary.LittleEndian.PutUint32(frame[runOffset:], sig.run)
	binary.LittleEndian.PutUint32(frame[sequenceOffset:], sig.sequence)
	binary.LittleEndian.PutUint64(frame[timeOffset:], uint64(sig.sentNS))
}

// readSignature reports false if the frame is not a test frame.
func readSignature(frame []byte) (sig signature, isTestFrame bool) {
	if len(frame) < signatureEnd || binary.BigEndian.Uint16(frame[dstPortOffset:]) != dstPort {
		return sig, false
	}
	return signature{
		flow:     binary.BigEndian.Uint16(frame[srcPortOffset:]) - firstSrcPort,
		run:      binary.LittleEndian.Uint32(frame[runOffset:]),
		sequence: binary.LittleEndian.Uint32(frame[sequenceOffset:]),
		sentNS:   int64(binary.LittleEndian.Uint64(frame[timeOffset:])),
	}, true
}
