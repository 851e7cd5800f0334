package accounting

import (
	"time"
	"unique"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

// maxEndedLegs is how many of a connection's legs are remembered, besides the current one.
const maxEndedLegs = 256

// A Connection is one host's end of a TCP connection, with what it has sent.
//
// Only this package writes its fields. Endpoint and Opened never change. Reading any other field needs the
// connection lock.
type Connection struct {
	Endpoint ways.Endpoint
	// Opened is the host programs' timestamp of its first packet. It tells apart connections with the same tuple.
	Opened uint64
	// Flow is the host programs' record as of the last poll. It is nil if the connection has closed, or if it came
	// and went between two polls.
	Flow     *bpf.Flow
	IsClosed bool

	// openedAt is roughly Opened, by Go's clock.
	openedAt time.Time
	closedAt time.Time
	// lastPoll is the number of the last poll that found its flow.
	lastPoll uint64

	// leg is the current leg, as far as it has been counted.
	leg       bpf.Leg
	endedLegs []legRecord
	// previousWay is the last way before the current leg that carried new data. When the current leg retransmits data
	// from before its start, the loss is counted against previousWay.
	previousWay bpf.Way

	// These totals and shares are those of control.Flow.
	sent          uint64
	retransmitted uint64
	segments      uint64
	flowlets      uint32
	shares        []control.PathShare

	// spurious and explained are the flow's counters of such retransmissions (see sample) at the last poll.
	spurious  uint32
	explained uint32
}

// A connectionID is unique even where a tuple is used again.
type connectionID struct {
	tuple  bpf.Tuple
	opened uint64
}

// A legRecord is what is remembered of a leg.
type legRecord struct {
	way      bpf.Way
	segments uint32
	// path is predicted when the leg ends, so that no old switch state has to be kept for it.
	path unique.Handle[string]
}

// Sent returns how many packets that need an ACK the connection had sent by the last poll.
func (c *Connection) Sent() uint64 {
	return c.sent
}

// currentLeg returns the record of the current leg so far.
func (c *Connection) currentLeg(network *predict.Network) legRecord {
	out, _ := c.Endpoint.Headers(c.leg.Way)
	path, _ := network.Predict(out) // A path that leads nowhere is recorded as far as it goes.
	return legRecord{way: c.leg.Way, segments: c.leg.Segments, path: unique.Make(path.String())}
}

// endLeg adds the current leg to the ended ones.
func (c *Connection) endLeg(network *predict.Network) {
	if carriedNewData := c.leg.Sent > c.leg.Resent+c.leg.ResentFromEarlier; carriedNewData {
		c.previousWay = c.leg.Way
	}
	excess := max(0, len(c.endedLegs)+1-maxEndedLegs)
	c.endedLegs = append(c.endedLegs[excess:], c.currentLeg(network))
}

// catchUpTotals raises the totals to the flow's own, which include legs that this hostd never saw.
func (c *Connection) catchUpTotals(flow *bpf.Flow) {
	if c.leg.Serial != flow.Leg.Serial {
		return // The flow was read before its leg ended.
	}
	c.segments = max(c.segments, flow.EarlierSegments+uint64(c.leg.Segments))
	c.sent = max(c.sent, flow.EarlierSent+uint64(c.leg.Sent))
	c.retransmitted = max(c.retransmitted, flow.EarlierResent+uint64(c.leg.Resent+c.leg.ResentFromEarlier))
}
