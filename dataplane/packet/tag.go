package packet

import "math/bits"

// Congestion tags and feedback take the place of the source MAC address, which a router rewrites at each hop and
// nothing reads. So no frame grows. docs/balancing.md has the format. Each mark is the first byte of a locally
// administered unicast address.
const tagMark, feedbackMark = 0x76, 0x7a

// A Tag is the congestion tag that a packet carries from its first ToR to its last. It is edited in place.
type Tag [6]byte

// Tag returns the source address as a tag. IsValid says whether it is one.
func (h *Head) Tag() *Tag { return (*Tag)(h[6:]) }

// IsValid reports whether the bytes are a tag, and not an address.
func (t *Tag) IsValid() bool { return t[0] == tagMark }

// Path returns the number of the packet's path so far, and the highest metric of its links.
// A number from 64 up means that the packet has left the numbered paths.
func (t *Tag) Path() (path, metric uint8) { return t[2], t[3] }

// Report returns a path in the reverse direction, and the metric that the first ToR last saw on it.
func (t *Tag) Report() (path, metric uint8) { return t[4], t[5] }

// Begin writes the tag of a packet that leaves its first ToR.
func (t *Tag) Begin(metricBits, path, metric, reportedPath, reportedMetric uint8) {
	t[0], t[1] = tagMark, metricBits
	t[2], t[3] = path, metric
	t[4], t[5] = reportedPath, reportedMetric
}

// Extend adds a link to the path. The number's top bit stays set, so a packet on a detour never looks otherwise.
func (t *Tag) Extend(step, metric uint8) {
	t[2] = (t[2] + step) | t[2]&0x80
	t[3] = uint8(max(uint(t[3]), uint(metric)))
}

// Feedback tells a host the least congested paths to one rack.
type Feedback struct {
	// Rack is the index of the rack's ToR.
	Rack int
	// Best is a least congested path. Other is the best that begins with another link, or Best if there is none.
	Best, Other uint8
	// Ties is the set of paths that are as good as Best.
	Ties uint64
}

// MAC packs the feedback into an address. Of the ties it keeps the aligned group of sixteen that Best lies in.
func (h Feedback) MAC() MAC {
	ties := uint16(h.Ties >> (h.Best &^ 15))
	word := feedbackMark<<40 | uint64(h.Rack+1)<<28 | uint64(h.Best)<<22 | uint64(h.Other)<<16 | uint64(ties)
	return MAC(bits.ReverseBytes64(word << 16))
}

// QueryPort is the UDP port at which a ToR answers its hosts' queries.
const QueryPort = 7404

const queryVersion, queryLen = 1, 4

// A Query asks a host's ToR for feedback on a rack.
type Query struct {
	Rack int
	// Subscribes also asks for feedback in the packets that the host receives from now on.
	Subscribes bool
}

// Query reads the query in a parsed IPv4 frame that is addressed to QueryPort.
func (e Ethernet) Query(ip *IP) (_ Query, isValid bool) {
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

// Answer writes the answer to a query into room: the feedback, and then a metric for each path.
func (v Envelope) Answer(room []byte, toPort uint16, feedback MAC, metrics []uint8) []byte {
	const macLen = 6
	frame := room[:EthernetLen+IPv4Len+udpLen+macLen+len(metrics)]
	payload := v.UDP4(frame, QueryPort, toPort)
	feedback.appendTo(payload[:0])
	copy(payload[macLen:], metrics)
	return frame
}
