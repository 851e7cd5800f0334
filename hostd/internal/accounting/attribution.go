package hostd

import (
	"slices"
	"time"
	"unique"

	"volur/bpf"
	"volur/hostd/control"
	"volur/topo/forward"
	"volur/topo/predict"
)

const (
	// The operator is told of the connections that closed within closedLife, and of the last fewestClosed however old.
	// A busy host would otherwise grow until it reached the limits.
	closedLife, fewestClosed   = 2 * time.Minute, 1000
	mostClosed, mostClosedLegs = 100_000, 1_000_000
	// mostLegs is how many of a connection's are remembered.
	mostLegs = 256
	// Counts wait for a checkpoint to vouch for the versions, but not for ever.
	longestWait = 5 * time.Second
	// aftermath is how long after a change of its path a connection may retransmit what the change lost.
	aftermath = 3 * time.Second
)

// versions is what the ledger needs of a client.History.
type versions interface {
	Between(from, to time.Time) []*predict.Network
	Settled() time.Time
}

// A ledger attributes what connections send to paths.
type ledger struct {
	versions   versions
	open       map[connectionID]*connection
	closed     []*connection
	closedLegs int
	// unsettled is oldest first.
	unsettled  []sample
	unreported map[reportedPath]*unreportedCount
}

type connectionID struct {
	tuple  bpf.Tuple
	opened uint64
}

// A connection is one end of one.
type connection struct {
	connectionID
	role       uint8
	host, peer string // "" for an address that is no host's
	isClosed   bool
	closedAt   time.Time
	// flow is as last polled. It is nil if the connection has closed, or came and went between polls.
	flow     *bpf.Flow
	lastPoll uint64 // that found it

	leg bpf.Leg
	// earlierWay is the last before that leg's to have carried anything new.
	earlierWay                    bpf.Way
	sent, retransmitted, segments uint64
	needless, excused             uint32 // the flow's, as last polled
	shares                        []control.PathShare
	flowlets                      uint32
	legs                          []pastLeg
	// began is about when it opened.
	began    time.Time
	stitched *stitchLabels

	planning
	checkedAt time.Time // against the kernel's sockets
}

// A pastLeg is a stretch of a connection that kept to one way.
type pastLeg struct {
	way      bpf.Way
	segments uint32
	// path is worked out as the leg ends, so that no old state need be kept for it.
	path unique.Handle[string]
}

// legSoFar returns the present leg as it would be remembered.
func (c *connection) legSoFar(network *predict.Network) pastLeg {
	out, _ := c.headers(c.leg.Way)
	there, _ := network.Predict(out) // as far as it goes
	return pastLeg{c.leg.Way, c.leg.Segments, unique.Make(there.String())}
}

// A sample is what was sent by one way within a stretch of time.
type sample struct {
	connection          *connection
	way                 bpf.Way
	from, to            time.Time
	sent, retransmitted uint32
	needless, excused   uint32 // of the retransmissions
}

func newLedger(v versions) ledger {
	return ledger{versions: v, open: map[connectionID]*connection{}, unreported: map[reportedPath]*unreportedCount{}}
}

// headers returns what a connection sends and receives when it takes a way.
func (c *connection) headers(way bpf.Way) (out, in forward.Header) {
	local, remote := c.tuple.WithClientPort(c.role, uint16(way.Port)).Ends()
	out = forward.Header{Src: local.Addr(), Dst: remote.Addr(), Proto: forward.TCP, SrcPort: local.Port(), DstPort: remote.Port(), FlowLabel: way.LabelOut}
	in = out.Reply()
	in.FlowLabel = way.LabelIn
	if way.PortIn != 0 {
		back := c.tuple.WithClientPort(c.role, uint16(way.PortIn))
		in.SrcPort, in.DstPort = back.RemotePort, back.LocalPort
	}
	return c.stitched.all().On(out), c.stitched.all().On(in)
}

// paths predicts both directions, each as far as it goes.
func (c *connection) paths(network *predict.Network, way bpf.Way) (there, back predict.Path, areWhole bool) {
	out, in := c.headers(way)
	there, thereErr := network.Predict(out)
	back, backErr := network.Predict(in)
	return there, back, thereErr == nil && backErr == nil
}

// observe takes in the counts of a leg, which were polled at to and had been at from. A zero from
// says that an earlier hostd may have reported them.
func (l *ledger) observe(c *connection, leg bpf.Leg, from, to time.Time) {
	if leg.Serial > c.leg.Serial {
		if c.leg.Serial == 0 {
			c.earlierWay = leg.Way
		} else if c.leg.Sent > c.leg.Resent+c.leg.Inherited {
			c.earlierWay = c.leg.Way
		}
		if c.leg.Serial != 0 {
			c.legs = append(c.legs[max(0, len(c.legs)+1-mostLegs):], c.legSoFar(l.versions.Between(to, to)[0]))
		}
		c.leg = bpf.Leg{Serial: leg.Serial, Way: leg.Way}
	}
	segments := leg.Segments - c.leg.Segments
	// A leg that a new hostd sees for the first time may be of any length.
	if leg.Serial < c.leg.Serial || segments == 0 || int32(segments) < 0 && c.leg.Segments != 0 {
		return
	}
	sent := leg.Sent - c.leg.Sent
	resent := leg.Resent - c.leg.Resent
	inherited := leg.Inherited - c.leg.Inherited
	c.leg = leg
	c.segments = c.segments + uint64(segments)
	c.sent = c.sent + uint64(sent)
	c.retransmitted = c.retransmitted + uint64(resent+inherited)
	if from.IsZero() || c.host == "" || c.peer == "" {
		return
	}
	if inherited > 0 {
		l.unsettled = append(l.unsettled, sample{connection: c, way: c.earlierWay, from: from, to: to, retransmitted: inherited})
	}
	if sent > 0 {
		l.unsettled = append(l.unsettled, sample{connection: c, way: leg.Way, from: from, to: to, sent: sent, retransmitted: resent})
	}
}

// judge takes in what the programs have learnt of a connection's retransmissions, which is of the latest ones.
func (l *ledger) judge(c *connection, flow *bpf.Flow) {
	needless := flow.Needless - c.needless
	excused := flow.Excused - c.excused
	c.needless, c.excused = flow.Needless, flow.Excused
	credit := func(s *sample, field, left *uint32) {
		moved := min(*left, s.retransmitted-*field)
		*field, *left = *field+moved, *left-moved
	}
	for i := len(l.unsettled) - 1; i >= 0 && needless|excused != 0; i-- {
		if s := &l.unsettled[i]; s.connection == c {
			credit(s, &s.needless, &needless)
			credit(s, &s.excused, &excused)
		}
	}
}

// followsChange reports whether the switches have lately changed the paths of a sample.
func (l *ledger) followsChange(s sample) bool {
	from := s.from.Add(-aftermath)
	if s.connection.began.After(from) {
		from = s.connection.began
	}
	networks := l.versions.Between(from, s.to)
	if len(networks) == 1 {
		return false
	}
	there, back, _ := s.connection.paths(networks[0], s.way)
	return slices.ContainsFunc(networks[1:], func(network *predict.Network) bool {
		otherThere, otherBack, _ := s.connection.paths(network, s.way)
		return !slices.Equal(there, otherThere) || !slices.Equal(back, otherBack)
	})
}

// split shares a sample out evenly across the versions that may have been in force.
func (l *ledger) split(s sample, each func(share control.PathShare, routed bool)) {
	networks := l.versions.Between(s.from, s.to)
	for _, network := range networks {
		there, back, routed := s.connection.paths(network, s.way)
		part := 1 / float64(len(networks))
		share := control.PathShare{Path: there.String(), ReversePath: back.String(), Sent: part * float64(s.sent), Retransmitted: part * float64(s.retransmitted)}
		if len(networks) > 1 {
			share.InDoubt = share.Sent
		}
		each(share, routed)
	}
}

func addShare(shares []control.PathShare, share control.PathShare) []control.PathShare {
	i := slices.IndexFunc(shares, func(s control.PathShare) bool { return s.Path == share.Path && s.ReversePath == share.ReversePath })
	if i < 0 {
		return append(shares, share)
	}
	shares[i].Sent += share.Sent
	shares[i].Retransmitted += share.Retransmitted
	shares[i].InDoubt += share.InDoubt
	return shares
}

// settle attributes the samples that ended before a time.
func (l *ledger) settle(before time.Time) {
	count := 0
	for ; count < len(l.unsettled) && l.unsettled[count].to.Before(before); count++ {
		s, c := l.unsettled[count], l.unsettled[count].connection
		if s.retransmitted > 0 && l.followsChange(s) {
			s.excused = s.retransmitted
		}
		l.split(s, func(share control.PathShare, routed bool) {
			c.shares = addShare(c.shares, share)
			l.toReport(reportedPath{c.host, share.Path, share.ReversePath, c.peer, !routed}, s, share)
		})
	}
	l.unsettled = slices.Delete(l.unsettled, 0, count)
}

func (l *ledger) close(c *connection, now time.Time) {
	delete(l.open, c.connectionID)
	c.isClosed = true
	c.closedAt = now
	c.flow = nil
	l.closed, l.closedLegs = append(l.closed, c), l.closedLegs+len(c.legs)
	for len(l.closed) > mostClosed || l.closedLegs > mostClosedLegs || len(l.closed) > fewestClosed && now.Sub(l.closed[0].closedAt) > closedLife {
		l.closedLegs -= len(l.closed[0].legs)
		l.closed[0], l.closed = nil, l.closed[1:]
	}
}

// sharesOf returns the paths of some connections, with the samples that have yet to settle as they look now.
func (l *ledger) sharesOf(connections []*connection) map[*connection][]control.PathShare {
	shares := map[*connection][]control.PathShare{}
	for _, c := range connections {
		shares[c] = append([]control.PathShare{}, c.shares...)
	}
	for _, s := range l.unsettled {
		if _, wanted := shares[s.connection]; wanted {
			l.split(s, func(share control.PathShare, _ bool) { shares[s.connection] = addShare(shares[s.connection], share) })
		}
	}
	return shares
}
