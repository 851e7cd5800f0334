package packet

import "math/bits"

// Tags and hints take the place of the source MAC address, which a router writes anew at each hop and
// nothing reads. So no frame grows. docs/balancing.md has the format. Both marks are the first byte
// of a locally administered unicast address.
const tagMark, hintMark = 0x76, 0x7a

// A Tag goes with a packet from its first ToR to its last. It is read and written in place.
type Tag [6]byte

// Tag returns the source address, which may be one.
func (h *Head) Tag() *Tag { return (*Tag)(h[6:]) }

// IsValid tells a tag from an address.
func (t *Tag) IsValid() bool { return t[0] == tagMark }

// Path returns the number of the packet's path so far, and the highest metric of its links. From 64 up,
// the packet has left the numbered paths.
func (t *Tag) Path() (path, metric uint8) { return t[2], t[3] }

// Feedback returns a path in the other direction, and what was last heard of it.
func (t *Tag) Feedback() (path, metric uint8) { return t[4], t[5] }

// Begin writes the tag of a packet that leaves its first ToR.
func (t *Tag) Begin(metricBits, path, metric, fedPath, fedMetric uint8) {
	t[0], t[1] = tagMark, metricBits
	t[2], t[3] = path, metric
	t[4], t[5] = fedPath, fedMetric
}

// Extend takes in one more link. A path that has gone astray stays so.
func (t *Tag) Extend(step, metric uint8) {
	t[2], t[3] = (t[2]+step)|t[2]&0x80, uint8(max(uint(t[3]), uint(metric)))
}

// A Hint tells a host the least congested paths to one rack.
type Hint struct {
	// Rack is the index of its switch.
	Rack int
	// Best is one of Ties, a set of paths. Other is the best that begins with another link, or Best.
	Best, Other uint8
	Ties        uint64
}

// MAC packs a hint. It keeps the ties among the sixteen paths that Best lies in.
func (h Hint) MAC() MAC {
	word := hintMark<<40 | uint64(h.Rack+1)<<28 | uint64(h.Best)<<22 | uint64(h.Other)<<16 | uint64(uint16(h.Ties>>(h.Best&^15)))
	return MAC(bits.ReverseBytes64(word << 16))
}

// QueryPort is the UDP port at which a ToR answers its hosts' queries.
const QueryPort = 7404

const queryVersion, queryLen = 1, 4

// A Query asks for a Hint.
type Query struct {
	Rack int
	// Subscribes also asks for hints on the packets that come to the host from now on.
	Subscribes bool
}

// Query reads one from a parsed IPv4 frame to QueryPort.
func (e Ethernet) Query(ip *IP) (_ Query, isSound bool) {
	datagram := e.Payload(ip)
	if len(datagram) < udpLen+queryLen || datagram[udpLen] != queryVersion {
		return Query{}, false
	}
	return Query{Rack: int(be.Uint16(datagram[udpLen+2:])) - 1, Subscribes: datagram[udpLen+1]&1 != 0}, true
}

// Ask returns the frame of a query, as a host's programs send it.
func (v Envelope) Ask(q Query) []byte {
	frame := make([]byte, EthernetLen+IPv4Len+udpLen+queryLen)
	payload := v.UDP4(frame, QueryPort, QueryPort)
	payload[0] = queryVersion
	if q.Subscribes {
		payload[1] = 1
	}
	be.PutUint16(payload[2:], uint16(q.Rack+1))
	return frame
}

// Answer writes the answer to a query into room: the hint, and then a metric for each path.
func (v Envelope) Answer(room []byte, toPort uint16, hint MAC, metrics []uint8) []byte {
	const macLen = 6
	frame := room[:EthernetLen+IPv4Len+udpLen+macLen+len(metrics)]
	payload := v.UDP4(frame, QueryPort, toPort)
	copy(payload[len(hint.appendTo(payload[:0])):], metrics)
	return frame
}
