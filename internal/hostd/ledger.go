package hostd

import (
	"maps"
	"slices"
	"time"

	"volur/internal/bpf"
	"volur/internal/hostd/control"
	"volur/internal/service/wire"
	"volur/internal/topo/forward"
	"volur/internal/topo/predict"
)

const (
	// mostClosed is how many closed connections are remembered for the operator.
	mostClosed = 100_000
	// Counts wait for a checkpoint to vouch for the versions, but not for ever.
	longestWait = 5 * time.Second
	// mostUnreported bounds the paths that are kept for a service that is away.
	mostUnreported = 100_000
)

// versions is what the ledger needs of a client.History.
type versions interface {
	Between(from, to time.Time) []*predict.Network
	Settled() time.Time
}

// A ledger attributes what connections send to paths.
type ledger struct {
	versions versions
	open     map[connectionID]*connection
	closed   []*connection
	// unsettled is oldest first.
	unsettled  []sample
	unreported map[reportedPath]*wire.PathCount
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
	// flow is as last polled. It is nil if the connection has closed, or came and went between polls.
	flow *bpf.Flow

	leg                           bpf.Leg
	earlierWay                    bpf.Way
	sent, retransmitted, segments uint64
	shares                        []control.PathShare

	planning
	checkedAt time.Time // against the kernel's sockets
}

// A sample is what was sent by one way within a stretch of time.
type sample struct {
	connection          *connection
	way                 bpf.Way
	from, to            time.Time
	sent, retransmitted uint32
}

type reportedPath struct {
	src, path, reversePath, dst string
}

func newLedger(v versions) ledger {
	return ledger{versions: v, open: map[connectionID]*connection{}, unreported: map[reportedPath]*wire.PathCount{}}
}

// headers returns what a connection sends and receives when it takes a way.
func (c *connection) headers(way bpf.Way) (out, in forward.Header) {
	local, remote := c.tuple.WithClientPort(c.role, uint16(way.Port)).Ends()
	out = forward.Header{Src: local.Addr(), Dst: remote.Addr(), Proto: forward.TCP, SrcPort: local.Port(), DstPort: remote.Port(), FlowLabel: way.LabelOut}
	in = out.Reply()
	in.FlowLabel = way.LabelIn
	return out, in
}

// paths predicts both directions, each as far as it goes.
func (c *connection) paths(network *predict.Network, way bpf.Way) (there, back predict.Path) {
	out, in := c.headers(way)
	there, _ = network.Predict(out)
	back, _ = network.Predict(in)
	return there, back
}

// observe takes in the counts of a leg, which were polled at to and had been at from. A zero from
// says that an earlier hostd may have reported them.
func (l *ledger) observe(c *connection, leg bpf.Leg, from, to time.Time) {
	if leg.Serial > c.leg.Serial {
		if c.earlierWay = c.leg.Way; c.leg.Serial == 0 {
			c.earlierWay = leg.Way
		}
		c.leg = bpf.Leg{Serial: leg.Serial, Way: leg.Way}
	}
	segments := leg.Segments - c.leg.Segments
	if leg.Serial < c.leg.Serial || int32(segments) <= 0 {
		return
	}
	sent, resent, inherited := leg.Sent-c.leg.Sent, leg.Resent-c.leg.Resent, leg.Inherited-c.leg.Inherited
	c.leg, c.segments, c.sent, c.retransmitted = leg, c.segments+uint64(segments), c.sent+uint64(sent), c.retransmitted+uint64(resent+inherited)
	if from.IsZero() || c.host == "" || c.peer == "" {
		return
	}
	if inherited > 0 {
		l.unsettled = append(l.unsettled, sample{c, c.earlierWay, from, to, 0, inherited})
	}
	if sent > 0 {
		l.unsettled = append(l.unsettled, sample{c, leg.Way, from, to, sent, resent})
	}
}

// split shares a sample out evenly across the versions that may have been in force.
func (l *ledger) split(s sample, each func(control.PathShare)) {
	networks := l.versions.Between(s.from, s.to)
	for _, network := range networks {
		there, back := s.connection.paths(network, s.way)
		part := 1 / float64(len(networks))
		share := control.PathShare{Path: there.String(), ReversePath: back.String(), Sent: part * float64(s.sent), Retransmitted: part * float64(s.retransmitted)}
		if len(networks) > 1 {
			share.InDoubt = share.Sent
		}
		each(share)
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

// settle attributes the samples about whose versions nothing more will be learnt.
func (l *ledger) settle(now time.Time) {
	settled, count := l.versions.Settled(), 0
	for ; count < len(l.unsettled) && (l.unsettled[count].to.Before(settled) || now.Sub(l.unsettled[count].to) > longestWait); count++ {
		c := l.unsettled[count].connection
		l.split(l.unsettled[count], func(share control.PathShare) {
			c.shares = addShare(c.shares, share)
			l.toReport(reportedPath{c.host, share.Path, share.ReversePath, c.peer}, share)
		})
	}
	l.unsettled = slices.Delete(l.unsettled, 0, count)
}

func (l *ledger) toReport(key reportedPath, share control.PathShare) {
	count := l.unreported[key]
	if count == nil && len(l.unreported) < mostUnreported {
		count = &wire.PathCount{Src: key.src, Dst: key.dst, Path: key.path, ReversePath: key.reversePath}
		l.unreported[key] = count
	}
	if count != nil {
		count.Sent += share.Sent
		count.Retransmitted += share.Retransmitted
	}
}

func (l *ledger) takeReport() []*wire.PathCount {
	report := slices.Collect(maps.Values(l.unreported))
	clear(l.unreported)
	return report
}

func (l *ledger) close(c *connection) {
	delete(l.open, c.connectionID)
	c.isClosed, c.flow = true, nil
	if l.closed = append(l.closed, c); len(l.closed) > mostClosed {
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
			l.split(s, func(share control.PathShare) { shares[s.connection] = addShare(shares[s.connection], share) })
		}
	}
	return shares
}
