package underlay

import "encoding/binary"

// The first byte of a message is its kind. A reader ignores kinds that it does not know.
const (
	keepaliveKind = 1 + iota
	mtuProbeKind
	_ // This is packet.CheckKind, which AF_XDP takes.
	greetingKind
)

// A keepalive is its kind, BootID and Sent, followed by four bytes for each link in Down. Numbers are big-endian.
const (
	bootIDOffset = 1
	sentOffset   = bootIDOffset + 8
	downOffset   = sentOffset + 8
	linkIndexLen = 4

	// maxDownLinks keeps a keepalive within any MTU that can carry a link.
	maxDownLinks = 300
)

// Keepalive tells a peer that a switchd is running, and what that switchd alone can know.
type Keepalive struct {
	// BootID changes when the sender restarts.
	BootID uint64
	// Sent counts the frames that the sender has put into tunnels to the receiver since it started.
	Sent uint64
	// Down has the indexes of the links that the sender itself has found down.
	Down []int
}

// Encode returns the keepalive as a message. It leaves out any links beyond maxDownLinks.
func (k Keepalive) Encode() []byte {
	message := []byte{keepaliveKind}
	message = binary.BigEndian.AppendUint64(message, k.BootID)
	message = binary.BigEndian.AppendUint64(message, k.Sent)
	for _, link := range k.Down[:min(len(k.Down), maxDownLinks)] {
		message = binary.BigEndian.AppendUint32(message, uint32(link))
	}
	return message
}

// DecodeKeepalive reads a message, and reports whether it is a valid keepalive for a topology with linkCount links.
func DecodeKeepalive(message []byte, linkCount int) (k Keepalive, ok bool) {
	if len(message) < downOffset || message[0] != keepaliveKind || (len(message)-downOffset)%linkIndexLen != 0 {
		return Keepalive{}, false
	}

	k.BootID = binary.BigEndian.Uint64(message[bootIDOffset:])
	k.Sent = binary.BigEndian.Uint64(message[sentOffset:])
	for rest := message[downOffset:]; len(rest) > 0; rest = rest[linkIndexLen:] {
		link := int(binary.BigEndian.Uint32(rest))
		if link >= linkCount {
			return Keepalive{}, false
		}
		k.Down = append(k.Down, link)
	}
	return k, true
}

// A Greeting says that its sender answers test frames.
type Greeting struct {
	// IsReply says that the receiver is not to greet back.
	IsReply bool
}

// Encode returns the greeting as a message.
func (g Greeting) Encode() []byte {
	if g.IsReply {
		return []byte{greetingKind, 1}
	}
	return []byte{greetingKind, 0}
}

// DecodeGreeting reads a message, and reports whether it is a greeting.
func DecodeGreeting(message []byte) (g Greeting, ok bool) {
	if len(message) < 2 || message[0] != greetingKind {
		return g, false
	}
	return Greeting{IsReply: message[1] != 0}, true
}
