package underlay

import "encoding/binary"

// A message begins with its kind. A reader passes over kinds that it does not know.
const (
	keepaliveKind = 1 + iota
	sizeProbeKind
)

// mostDown keeps a keepalive within any MTU that can carry a link.
const mostDown = 300

// Keepalive says that a switchd lives, and what it knows that others cannot.
type Keepalive struct {
	// Boot changes when it starts again.
	Boot uint64
	// Sent is the frames that it has put into tunnels to the receiver since then.
	Sent uint64
	// Down is the links that it finds dead by itself, by their index.
	Down []int
}

// Encode writes the message.
func (k Keepalive) Encode() []byte {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{keepaliveKind}, k.Boot), k.Sent)
	for _, link := range k.Down[:min(len(k.Down), mostDown)] {
		b = binary.BigEndian.AppendUint32(b, uint32(link))
	}
	return b
}

// DecodeKeepalive reads one for a topology with that many links.
func DecodeKeepalive(message []byte, links int) (k Keepalive, isSound bool) {
	const fixed = 1 + 8 + 8
	if len(message) < fixed || message[0] != keepaliveKind || (len(message)-fixed)%4 != 0 {
		return k, false
	}
	k.Boot = binary.BigEndian.Uint64(message[1:])
	k.Sent = binary.BigEndian.Uint64(message[9:])
	for rest := message[fixed:]; len(rest) > 0; rest = rest[4:] {
		k.Down = append(k.Down, int(binary.BigEndian.Uint32(rest)))
		if k.Down[len(k.Down)-1] >= links {
			return Keepalive{}, false
		}
	}
	return k, true
}
