package agreement

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/service/protocol"
)

const (
	// holdDown is the least time from the start of one agreement for a connection to the next automatic one. It keeps
	// a flapping link or an absent peer from causing endless agreements.
	holdDown = time.Second
	// maxBackgroundAgreements is how many automatic agreements may be under way at once.
	maxBackgroundAgreements = 64
)

// Connections is what a Client needs of an *accounting.Tracker.
type Connections interface {
	Open() iter.Seq[*accounting.Connection]
	OpenCount() int
	PolledAt() kernel.Instant
}

// ClientConfig is what a Client depends on, besides Local.
type ClientConfig struct {
	// Connections is called only with the connection lock held.
	Connections Connections
	// Send is Transport.Send. It is called without the connection lock.
	Send func(ctx context.Context, host string, proposal *protocol.Proposal) error
	// Avoided returns the suspects to keep off.
	Avoided func() suspects.Avoided
	// Reroutes reports whether automatic rerouting is on. While it is off, connections get no backup paths.
	Reroutes func() bool
	// HasHostd reports whether a host runs the host programs.
	HasHostd func(host string) bool
	// BalancesTo reports whether a policy may balance the flowlets of connections to a host.
	BalancesTo func(host string) bool
}

// A Client leads the agreements for the connections that this hostd's hosts have made. It keeps their backup paths
// fresh (backups.go), and moves them for the operator (move.go).
//
// The connection lock guards its state. Each method says whether the caller must hold that lock.
type Client struct {
	local  Local
	config ClientConfig

	states map[*accounting.Connection]*connectionState

	// background runs the automatic agreements, and failures counts those that fail. Neither needs the lock.
	background errgroup.Group
	failures   atomic.Uint64
}

// A connectionState is what a Client remembers of one connection.
type connectionState struct {
	// isBusy is true while an agreement is under way. A connection has only one at a time.
	isBusy bool
	// holdUntil is when the next automatic agreement may start.
	holdUntil time.Time
	preferred ways.Preferred
	// fallbackHoldDown is how long the connection was held after it last fell back to its plain way, and
	// fallbackSerial is the serial number of the way set that it had then.
	fallbackHoldDown time.Duration
	fallbackSerial   uint32

	// These describe the last agreement that succeeded, and are 0 before this hostd's first: the serial number of its
	// way set, and the switch state and the suspects that its ways were chosen for.
	setSerial     uint32
	stateVersion  uint64
	avoidedSerial uint64
}

// NewClient returns the Client of a hostd.
func NewClient(local Local, config ClientConfig) *Client {
	c := &Client{
		local:  local,
		config: config,
		states: map[*accounting.Connection]*connectionState{},
	}
	c.background.SetLimit(maxBackgroundAgreements)
	return c
}

// CanMove reports whether a connection is open, and was made by one of this hostd's hosts to a host of the topology.
// The caller holds the connection lock.
func (c *Client) CanMove(conn *accounting.Connection) bool {
	endpoint := &conn.Endpoint
	isOpen := conn.Flow != nil && !conn.Flow.Closed()
	return isOpen && endpoint.Role == bpf.RoleClient && c.local.Hosts.Has(endpoint.Host) && endpoint.Peer != ""
}

// stateOf returns a connection's state, which it adds if there is none. The caller holds the lock.
func (c *Client) stateOf(conn *accounting.Connection) *connectionState {
	state := c.states[conn]
	if state == nil {
		state = new(connectionState)
		c.states[conn] = state
	}
	return state
}

// A chooser returns the ways of a new way set, starting with the way to use. It gets the connection's current way, and
// the ways that the connection has abandoned because it stalled on them. It runs with the lock held.
type chooser func(finder *ways.Finder, current bpf.Way, abandoned []bpf.Way) ([]bpf.Way, error)

// agree gives a connection a new way set, in the three steps that the package comment lists. The caller has set
// state.isBusy, which agree clears, and does not hold the lock.
func (c *Client) agree(ctx context.Context, conn *accounting.Connection, state *connectionState, choose chooser) error {
	c.local.Lock.Lock()
	defer c.local.Lock.Unlock()
	defer func() { state.isBusy = false }()

	state.holdUntil = time.Now().Add(holdDown)
	if err := cmp.Or(c.local.Missing(conn.Endpoint.Host), c.local.Missing(conn.Endpoint.Peer)); err != nil {
		return err
	}

	avoided := c.config.Avoided()
	finder := &ways.Finder{
		Network:        c.local.Network(),
		Endpoint:       &conn.Endpoint,
		Suspects:       avoided.Suspects,
		IsPortFree:     func(port uint32) bool { return c.local.isPortFree(conn.Endpoint.Tuple, port) },
		PeerLacksHostd: !c.config.HasHostd(conn.Endpoint.Peer),
		Random:         ways.NewRandom(),
	}
	getsBackups := c.config.Reroutes()
	set, proposal, err := c.prepare(conn, state, finder, choose)
	if err != nil {
		return err
	}

	if proposal != nil {
		// The answer may take seconds, and the Server of this same hostd needs the lock.
		c.local.Lock.Unlock()
		err := c.config.Send(ctx, conn.Endpoint.Peer, proposal)
		c.local.Lock.Lock()
		if err != nil {
			return err
		}
	}

	if set.Count > 0 && !conn.IsClosed {
		if err := c.local.Maps.WaySets.Put(conn.Endpoint.Tuple, set); err != nil {
			return err
		}
	}
	state.setSerial = set.Serial
	state.stateVersion = finder.Network.Version()
	state.avoidedSerial = avoided.Serial
	if !getsBackups {
		state.stateVersion = 0 // The set is then stale, and is renewed as soon as rerouting is on again.
	}
	return nil
}

// prepare chooses a connection's new way set, and makes this end accept its ports. The set is empty if the connection
// needs none. The proposal is nil if there is nothing to tell the other end. The caller holds the lock.
func (c *Client) prepare(
	conn *accounting.Connection, state *connectionState, finder *ways.Finder, choose chooser,
) (set bpf.WaySet, proposal *protocol.Proposal, err error) {
	tuple := conn.Endpoint.Tuple
	flow, found := c.local.Maps.Flows.Get(tuple)
	if !found || flow.Opened != conn.Opened {
		return set, nil, errors.New("the connection has closed")
	}
	if state.preferred.Way.Port == 0 {
		state.preferred.Way.Port = uint32(flow.BasePort)
	}
	if finder.PeerLacksHostd && !conn.Endpoint.IsIPv6() {
		return set, nil, fmt.Errorf("%s %w", conn.Endpoint.Peer, errNoHostd)
	}

	installed := c.local.Maps.WaySetOf(tuple, &flow)
	current, abandoned := ways.Current(&flow, &installed)
	if flow.RewrittenPort != 0 && conn.Endpoint.IsIPv6() {
		// An IPv6 way set keeps the connection's own port, and not the rewritten port of its last flowlet.
		current = flow.Way
	}
	chosen, err := choose(finder, current, abandoned)
	if err != nil {
		return set, nil, err
	}
	if installed.Count == 0 && slices.Equal(chosen, []bpf.Way{current}) {
		return set, nil, nil
	}

	set = bpf.WaySet{
		Isn:    flow.Isn,
		Serial: rand.Uint32() | 1, // A flow without a way set has the serial number 0.
		Count:  uint32(len(chosen)),
	}
	copy(set.Ways[:], chosen)
	if finder.PeerLacksHostd {
		return set, nil, nil
	}

	// The kept ports are safe from the garbage collector. The older ones stay as far as there is room, because the
	// server may be using the ports of an earlier proposal whose answer was lost.
	kept := append(ways.Ports(chosen), installed.KeptPorts[:]...)
	copy(installed.KeptPorts[:], kept)
	keepErr := c.local.Maps.WaySets.Put(tuple, installed)
	acceptErr := c.local.acceptPorts(tuple, bpf.RoleClient, chosen)
	if err := errors.Join(keepErr, acceptErr); err != nil {
		return set, nil, err
	}

	asServerSees := tuple.WithClientPort(bpf.RoleClient, flow.BasePort)
	return set, encodeProposal(asServerSees, &set, installed.Ways[:installed.Count]), nil
}
