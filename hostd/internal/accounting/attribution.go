package accounting

import (
	"slices"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/service/protocol"
	"volur/topo/predict"
)

const (
	// maxSettleDelay is how long a sample waits for a checkpoint to confirm the versions of the switch state.
	maxSettleDelay = 5 * time.Second
	// recoveryTime is how long after a change of its path a connection may retransmit packets that the change lost.
	recoveryTime = 3 * time.Second
)

// StateHistory tells which versions of the switch state were in force when. A *client.History is one.
type StateHistory interface {
	// Between returns the versions that may have been in force at some time in an interval, oldest first.
	Between(from, to time.Time) []*predict.Network
	// Settled returns the time up to which a checkpoint with the service has confirmed the answers of Between.
	Settled() time.Time
}

// A sample is what a connection sent by one way between two polls.
type sample struct {
	connection *Connection
	way        bpf.Way
	from, to   time.Time

	sent          uint32
	retransmitted uint32
	// spurious counts the retransmissions of data that the receiver had already.
	spurious uint32
	// explained counts the retransmissions that congestion, an announced change of path or missing programs explain.
	explained uint32
}

// An attributor attributes the packets that connections send to paths.
//
// The path of a way depends on the switch state, and an update can arrive after the packets that it affected. So
// counts first wait as samples, and are attributed ("settled") once the state of their time is known.
type attributor struct {
	history StateHistory
	// lackedPrograms is Config.LackedPrograms.
	lackedPrograms func(host string, since time.Time) bool
	// pending has the samples that have yet to settle, oldest first.
	pending []sample
	report  report
}

func newAttributor(history StateHistory) *attributor {
	return &attributor{history: history, report: report{}}
}

// observe takes in the counters of a leg, as polled at the time to. The poll before was at the time from. If from is
// zero, the counts go into the connection's totals only, since an earlier hostd may have reported them.
func (a *attributor) observe(c *Connection, leg bpf.Leg, from, to time.Time) {
	if leg.Serial < c.leg.Serial {
		return
	}
	if leg.Serial > c.leg.Serial {
		if c.leg.Serial == 0 {
			c.previousWay = leg.Way
		} else {
			c.endLeg(a.history.Between(to, to)[0])
		}
		c.leg = bpf.Leg{Serial: leg.Serial, Way: leg.Way}
	}

	// The counters wrap, so a huge difference means that this reading is older than the last. But a leg that a new
	// hostd sees for the first time may really be that long.
	segments := leg.Segments - c.leg.Segments
	isOlderReading := int32(segments) < 0 && c.leg.Segments != 0
	if segments == 0 || isOlderReading {
		return
	}

	sent := leg.Sent - c.leg.Sent
	lostOnThisLeg := leg.Resent - c.leg.Resent
	lostOnEarlierLeg := leg.ResentFromEarlier - c.leg.ResentFromEarlier
	c.leg = leg
	c.segments += uint64(segments)
	c.sent += uint64(sent)
	c.retransmitted += uint64(lostOnThisLeg + lostOnEarlierLeg)

	if from.IsZero() || c.Endpoint.Host == "" || c.Endpoint.Peer == "" {
		return
	}
	addSample := func(way bpf.Way, sent, retransmitted uint32) {
		s := sample{connection: c, way: way, from: from, to: to, sent: sent, retransmitted: retransmitted}
		a.pending = append(a.pending, s)
	}
	if lostOnEarlierLeg > 0 {
		addSample(c.previousWay, 0, lostOnEarlierLeg)
	}
	if sent > 0 {
		addSample(leg.Way, sent, lostOnThisLeg)
	}
}

// classifyRetransmissions takes in how many more of a connection's retransmissions the host programs have found to be
// spurious or explained. They learn that from later ACKs, so it applies to the latest retransmissions first.
func (a *attributor) classifyRetransmissions(c *Connection, flow *bpf.Flow) {
	spurious := flow.SpuriousResent - c.spurious
	explained := flow.CongestionResent - c.explained
	c.spurious = flow.SpuriousResent
	c.explained = flow.CongestionResent

	for i := len(a.pending) - 1; i >= 0 && (spurious > 0 || explained > 0); i-- {
		s := &a.pending[i]
		if s.connection != c {
			continue
		}

		moreSpurious := min(spurious, s.retransmitted-s.spurious)
		s.spurious += moreSpurious
		spurious -= moreSpurious

		moreExplained := min(explained, s.retransmitted-s.explained)
		s.explained += moreExplained
		explained -= moreExplained
	}
}

// settle attributes the samples that ended before a time, both to their connections and to the next report.
func (a *attributor) settle(before time.Time) {
	settled := 0
	for _, s := range a.pending {
		if !s.to.Before(before) {
			break
		}
		settled++

		if s.retransmitted > 0 && (a.followsPathChange(s) || a.followsLossOfPrograms(s)) {
			s.explained = s.retransmitted
		}
		a.splitByVersion(s, func(share control.PathShare, routed bool) {
			s.connection.shares = addShare(s.connection.shares, share)
			a.report.add(s, share, routed)
		})
	}
	a.pending = slices.Delete(a.pending, 0, settled)
}

// followsPathChange reports whether the switches changed the paths of a sample's way during it or shortly before it.
func (a *attributor) followsPathChange(s sample) bool {
	from := s.from.Add(-recoveryTime)
	if s.connection.openedAt.After(from) {
		from = s.connection.openedAt
	}
	networks := a.history.Between(from, s.to)
	if len(networks) == 1 {
		return false
	}

	endpoint := &s.connection.Endpoint
	firstPath, firstReverse, _ := endpoint.Paths(networks[0], s.way)
	return slices.ContainsFunc(networks[1:], func(network *predict.Network) bool {
		path, reverse, _ := endpoint.Paths(network, s.way)
		return !slices.Equal(path, firstPath) || !slices.Equal(reverse, firstReverse)
	})
}

// followsLossOfPrograms reports whether either end lacked the host programs during a sample or shortly before it.
// That end then refused the packets with rewritten ports, which no link is to blame for.
func (a *attributor) followsLossOfPrograms(s sample) bool {
	from := s.from.Add(-recoveryTime)
	endpoint := &s.connection.Endpoint
	return a.lackedPrograms != nil && (a.lackedPrograms(endpoint.Host, from) || a.lackedPrograms(endpoint.Peer, from))
}

// splitByVersion divides a sample evenly among the versions of the switch state that may have been in force, and
// visits each share. routed is false if one of the share's paths leads nowhere or is unpredictable.
func (a *attributor) splitByVersion(s sample, visit func(share control.PathShare, routed bool)) {
	networks := a.history.Between(s.from, s.to)
	fraction := 1 / float64(len(networks))
	for _, network := range networks {
		path, reverse, routed := s.connection.Endpoint.Paths(network, s.way)
		share := control.PathShare{
			Path:          path.String(),
			ReversePath:   reverse.String(),
			Sent:          fraction * float64(s.sent),
			Retransmitted: fraction * float64(s.retransmitted),
		}
		if len(networks) > 1 {
			share.InDoubt = share.Sent
		}
		visit(share, routed)
	}
}

// sharesOf returns the counts of some connections by path. It includes their pending samples, attributed by what is
// known so far.
func (a *attributor) sharesOf(connections []*Connection) map[*Connection][]control.PathShare {
	shares := map[*Connection][]control.PathShare{}
	for _, c := range connections {
		shares[c] = append([]control.PathShare{}, c.shares...) // Never nil, so that JSON shows a list.
	}

	for _, s := range a.pending {
		if _, isWanted := shares[s.connection]; !isWanted {
			continue
		}
		a.splitByVersion(s, func(share control.PathShare, _ bool) {
			shares[s.connection] = addShare(shares[s.connection], share)
		})
	}
	return shares
}

// addShare adds a share to the one with the same paths, or appends it if there is none.
func addShare(shares []control.PathShare, share control.PathShare) []control.PathShare {
	i := slices.IndexFunc(shares, func(other control.PathShare) bool {
		return other.Path == share.Path && other.ReversePath == share.ReversePath
	})
	if i < 0 {
		return append(shares, share)
	}

	shares[i].Sent += share.Sent
	shares[i].Retransmitted += share.Retransmitted
	shares[i].InDoubt += share.InDoubt
	return shares
}

// takeReport settles the samples that the last checkpoint has confirmed, and returns all that has settled since the
// last report. Confirmed samples are also old enough for their retransmissions to have been classified.
func (a *attributor) takeReport(now time.Time) []*protocol.PathCount {
	a.settle(a.history.Settled())
	return a.report.take(now)
}
