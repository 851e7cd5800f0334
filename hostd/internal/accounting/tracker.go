// Package accounting tracks the hosts' TCP connections, and counts the packets that they send and lose on each path.
//
// A Tracker polls the host programs' counters (tracker.go). What a connection sent between two polls is attributed to
// paths once the switch state of that time is known (attribution.go). The results go to the service (report.go) and
// to the operator (describe.go).
package accounting

import (
	"iter"
	"log/slog"
	"maps"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/ways"
	"volur/service/protocol"
	"volur/topo/graph"
	"volur/topo/predict"
)

// Programs is what a Tracker reads from the host programs, besides their maps. A *bpf.Host is one.
type Programs interface {
	Status() (bpf.Status, error)
	NextEndedLeg() (leg bpf.EndedLeg, found bool)
}

// Config is what a Tracker depends on.
type Config struct {
	Programs Programs
	// Maps are only read.
	Maps    kernel.ConnectionMaps
	History StateHistory
	// Labels returns the MPLS labels of the stitches in force.
	Labels func() control.Labelling
	// LackedPrograms reports whether a host has lacked the host programs at any time since the given one.
	// It may be nil.
	LackedPrograms func(host string, since time.Time) bool
	// PollInterval is the usual time between two calls of Poll.
	PollInterval time.Duration
	// OnNewConnection is called by Poll for each connection that it sees for the first time.
	OnNewConnection func(t *graph.Topology, endpoint *ways.Endpoint, polledAt time.Time)
}

// A Tracker knows the open and the lately closed connections of all the served hosts.
//
// It has no lock of its own. Every caller must hold the connection lock (see package hostd).
type Tracker struct {
	config     Config
	open       map[connectionID]*Connection
	closed     closedList
	attributor *attributor

	// polls counts the times that the map of flows was read.
	polls    uint64
	polledAt kernel.Instant
	// openedCount is how many connections the host programs had ever opened at the last poll.
	openedCount uint64
}

// NewTracker returns a Tracker that knows no connections until its first Poll.
func NewTracker(config Config) *Tracker {
	t := &Tracker{
		config:     config,
		open:       map[connectionID]*Connection{},
		attributor: newAttributor(config.History),
	}
	t.attributor.lackedPrograms = config.LackedPrograms
	return t
}

// Open yields the open connections in no particular order. The caller may Close them meanwhile.
func (t *Tracker) Open() iter.Seq[*Connection] {
	return maps.Values(t.open)
}

// OpenCount returns the number of open connections.
func (t *Tracker) OpenCount() int {
	return len(t.open)
}

// PolledAt returns the time of the last Poll.
func (t *Tracker) PolledAt() kernel.Instant {
	return t.polledAt
}

// Close records that a connection had closed by the last poll.
func (t *Tracker) Close(c *Connection) {
	delete(t.open, connectionID{c.Endpoint.Tuple, c.Opened})
	t.closed.add(c, t.polledAt.Time)
}

// SettleOverdue attributes the counts that have waited too long for a checkpoint, as when the service is down.
func (t *Tracker) SettleOverdue() {
	t.attributor.settle(t.polledAt.Time.Add(-maxSettleDelay))
}

// TakeReport returns the counts by path that are final, and that no earlier report had.
func (t *Tracker) TakeReport(now time.Time) []*protocol.PathCount {
	return t.attributor.takeReport(now)
}

// Poll brings the connections up to date with the host programs' maps.
func (t *Tracker) Poll(network *predict.Network) {
	from := t.polledAt.Time
	t.polledAt = kernel.Now()
	to := t.polledAt.Time

	status, err := t.config.Programs.Status()
	isIdle := err == nil && len(t.open) == 0 && status.Opened == t.openedCount
	if isIdle && !from.IsZero() {
		return // Walking even an empty map would be most of an idle lab's work.
	}
	t.openedCount = status.Opened

	flows, err := t.readChangedFlows()
	if err != nil {
		slog.Warn("cannot read the connections", "error", err)
		return
	}

	// The ended legs are read after the flows but counted before them, so that no leg is skipped for its successor.
	for {
		ended, found := t.config.Programs.NextEndedLeg()
		if !found {
			break
		}
		c := t.findOrAdd(network, connectionID{ended.Tuple, ended.Opened}, uint8(ended.Role))
		t.attributor.observe(c, ended.Leg, from, to)
	}

	for tuple, flow := range flows {
		c := t.findOrAdd(network, connectionID{tuple, flow.Opened}, flow.Role)
		c.Flow = flow
		c.flowlets = flow.Flowlets
		c.lastPoll = t.polls
		t.attributor.observe(c, flow.Leg, from, to)
		c.catchUpTotals(flow)
		t.attributor.classifyRetransmissions(c, flow)
	}

	t.closeReplaced()
}

// readChangedFlows returns the flows that are new or have changed since the last poll. In a pool of connections most
// have not, and those are only marked as found.
func (t *Tracker) readChangedFlows() (map[bpf.Tuple]*bpf.Flow, error) {
	t.polls++
	changed := map[bpf.Tuple]*bpf.Flow{}
	err := t.config.Maps.Flows.Each(func(tuple bpf.Tuple, flow *bpf.Flow) {
		c := t.open[connectionID{tuple, flow.Opened}]
		if c != nil && c.Flow != nil && *c.Flow == *flow {
			c.lastPoll = t.polls
		} else {
			changed[tuple] = new(*flow)
		}
	})
	return changed, err
}

// closeReplaced closes the connections whose flow the last poll did not find, as a later connection has their tuple.
func (t *Tracker) closeReplaced() {
	for _, c := range t.open {
		if c.lastPoll == t.polls {
			continue
		}
		// A connection that is known only by an ended leg may have opened just after the flows were read.
		mayBeTooNew := c.Flow == nil && t.polledAt.Since(c.Opened) <= t.config.PollInterval
		if !mayBeTooNew {
			t.Close(c)
		}
	}
}

func (t *Tracker) findOrAdd(network *predict.Network, id connectionID, role uint8) *Connection {
	if c := t.open[id]; c != nil {
		return c
	}

	topology := predict.TopologyOf(network)
	local, remote := id.tuple.Ends()
	age := max(0, t.polledAt.Since(id.opened))
	c := &Connection{
		Endpoint: ways.Endpoint{
			Tuple:  id.tuple,
			Role:   role,
			Host:   topology.HostAt(local.Addr()),
			Peer:   topology.HostAt(remote.Addr()),
			Labels: t.config.Labels,
		},
		Opened:   id.opened,
		openedAt: t.polledAt.Time.Add(-age),
	}
	t.open[id] = c
	t.config.OnNewConnection(topology, &c.Endpoint, t.polledAt.Time)
	return c
}
