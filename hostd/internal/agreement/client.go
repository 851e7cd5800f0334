package hostd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"volur/bpf"
	"volur/service/protocol"
	"volur/topo/predict"
)

const (
	spareCount = len(bpf.Plan{}.Ways) - 1
	// A move may yet be undone until settleTime is over.
	settleTime = 200 * time.Millisecond
	// replanPause keeps a flapping link or an absent peer from causing endless agreements.
	replanPause = time.Second
)

var errNoHostd = errors.New("runs no hostd, which moving a connection there needs")

// planning is where a client's connection stands with its spares.
type planning struct {
	agreeing       bool
	plannedVersion uint64 // of the state; 0 if it has no plan of this hostd's
	plannedSerial  uint32
	plannedVerdict uint64
	notBefore      time.Time
	// home is the way that it was put on, if not its first, and displaced says that a suspect is on that.
	home      bpf.Way
	displaced bool
}

// planSpares begins an agreement for each connection that lacks spares, has used one, or has stale ones.
func (d *hostd) planSpares(ctx context.Context, network *predict.Network) {
	if len(d.open) == 0 || !d.programs.Reroutes() {
		return
	}
	for _, c := range d.open {
		if !d.isMovable(c) || d.isBalanced(c) || c.agreeing || d.polledAt.Before(c.notBefore) {
			continue
		}
		moved := c.flow.PlanSerial == c.plannedSerial && c.flow.Index != 0
		if !moved && c.plannedVersion == network.Version() && c.plannedVerdict == d.verdict || c.flow.Index != 0 && d.since(c.flow.Moved) < settleTime {
			continue
		}
		c.agreeing = d.agreeing.TryGo(func() error {
			err := d.agree(ctx, c, func(f *wayFinder, present bpf.Way, left []bpf.Way) ([]bpf.Way, error) {
				return f.withSpares(f.roundSuspects(present), spareCount, left...), nil
			})
			if err != nil && !errors.Is(err, errNoHostd) && ctx.Err() == nil {
				d.failures.Add(1)
				slog.Debug("no spares", "host", c.host, "peer", c.peer, "error", err)
			}
			return nil
		})
	}
}

func (d *hostd) isMovable(c *connection) bool {
	return c.role == bpf.RoleClient && c.flow != nil && !c.flow.Closed() && d.hosts[c.host] != nil && c.peer != ""
}

// A chooser returns the ways of a new plan, given the present way and those that stalls have left.
type chooser func(f *wayFinder, present bpf.Way, left []bpf.Way) ([]bpf.Way, error)

// agree gives a connection, which the caller has marked as agreeing, a new plan. The client first
// accepts the new ports, then has the server accept and use them, and only then uses them itself.
// So wherever this fails or stops, neither end gets a packet that it does not know.
func (d *hostd) agree(ctx context.Context, c *connection, choose chooser) error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	defer func() { c.agreeing = false }()
	network, _ := d.state.Current()
	verdict := d.verdict
	c.notBefore = time.Now().Add(replanPause)
	plan, proposal, err := d.propose(network, c, choose)
	if err == nil && proposal != nil {
		d.mutex.Unlock()
		err = d.deliver(ctx, c.peer, proposal)
		d.mutex.Lock()
	}
	if err == nil && plan.Count > 0 && !c.isClosed {
		err = d.programs.Plans.Put(c.tuple, plan)
	}
	if err == nil {
		c.plannedVersion = network.Version()
		c.plannedVerdict = verdict
		c.plannedSerial = plan.Serial
	}
	return err
}

// propose returns the plan to use and, unless the other end has no part in it, what to tell that.
func (d *hostd) propose(network *predict.Network, c *connection, choose chooser) (plan bpf.Plan, _ *protocol.Proposal, err error) {
	flow, found := d.programs.Flows.Get(c.tuple)
	if !found || flow.Opened != c.opened {
		return plan, nil, errors.New("the connection has closed")
	}
	f := d.finderFor(network, c)
	c.home.Port = cmp.Or(c.home.Port, uint32(flow.BasePort))
	if f.alone && !f.isIPv6() {
		return plan, nil, fmt.Errorf("%s %w", c.peer, errNoHostd)
	}
	installed := d.planOf(c.tuple, &flow)
	present, left := presentWay(&flow, &installed)
	if flow.StandIn != 0 && f.isIPv6() {
		present = flow.Way // its plans keep its own port
	}
	ways, err := choose(f, present, left)
	if err != nil || installed.Count == 0 && slices.Equal(ways, []bpf.Way{present}) {
		return plan, nil, err
	}
	plan = bpf.Plan{Isn: flow.Isn, Serial: rand.Uint32() | 1, Count: uint32(len(ways))}
	copy(plan.Ways[:], ways)
	if f.alone {
		return plan, nil, nil
	}
	// The server may have the ports of an earlier proposal whose answer was lost, so those are kept too.
	kept := append(portsOf(ways), installed.Kept[:]...)
	copy(installed.Kept[:], kept)
	if err := errors.Join(d.programs.Plans.Put(c.tuple, installed), d.addAliases(c.tuple, bpf.RoleClient, ways)); err != nil {
		return plan, nil, err
	}
	local, remote := c.tuple.WithClientPort(bpf.RoleClient, flow.BasePort).Ends()
	proposal := &protocol.Proposal{Client: local.String(), Server: remote.String(), Isn: plan.Isn, Serial: plan.Serial}
	for _, way := range ways {
		proposal.Ways = append(proposal.Ways, &protocol.Way{Port: way.Port, ClientLabel: way.LabelOut, ServerLabel: way.LabelIn})
	}
	for _, port := range portsOf(installed.Ways[:installed.Count]) {
		proposal.Kept = append(proposal.Kept, uint32(port))
	}
	return plan, proposal, nil
}

func (d *hostd) finderFor(network *predict.Network, c *connection) *wayFinder {
	return &wayFinder{
		network: network, connection: c, suspects: d.shunned, random: newRandom(),
		alone: !d.hasHostd(c.peer),
		usable: func(port uint32) bool {
			onWire := c.tuple.WithClientPort(bpf.RoleClient, uint16(port))
			return bpf.MayAlias(port, c.tuple.RemotePort) && !d.programs.Aliases.Has(onWire) && !d.programs.Flows.Has(onWire)
		},
	}
}

// planOf returns a flow's plan, or an empty one.
func (d *hostd) planOf(tuple bpf.Tuple, flow *bpf.Flow) bpf.Plan {
	if plan, found := d.programs.Plans.Get(tuple); found && plan.Isn == flow.Isn {
		return plan
	}
	return bpf.Plan{Isn: flow.Isn}
}

// presentWay returns the way that a flow's next packet takes, and the ones that stalls have made it leave.
func presentWay(flow *bpf.Flow, plan *bpf.Plan) (present bpf.Way, left []bpf.Way) {
	switch {
	case plan.Count == 0 && flow.StandIn != 0:
		return bpf.Way{Port: uint32(flow.StandIn), PortIn: uint32(cmp.Or(flow.StandInHeard, flow.BasePort))}, nil
	case plan.Count == 0:
		return flow.Way, nil
	case plan.Serial != flow.PlanSerial:
		return plan.Ways[0], nil
	}
	// The flow's own copy is no guide: read while the programs take up a plan, it has the new serial and the old way.
	index := min(uint32(flow.Index), plan.Count-1)
	return plan.Ways[index], plan.Ways[:index]
}

func portsOf(ways []bpf.Way) []uint16 {
	ports := make([]uint16, len(ways))
	for i, way := range ways {
		ports[i] = uint16(way.Port)
	}
	return ports
}

var errPortTaken = errors.New("another connection has that port")

// addAliases has the programs accept the ports of some ways for a connection.
func (d *hostd) addAliases(tuple bpf.Tuple, role uint8, ways []bpf.Way) error {
	alias := bpf.Alias{LocalPort: tuple.LocalPort, RemotePort: tuple.RemotePort}
	for _, port := range portsOf(ways) {
		onWire := tuple.WithClientPort(role, port)
		known, isAlias := d.programs.Aliases.Get(onWire)
		switch {
		case onWire == tuple || isAlias && known.LocalPort == alias.LocalPort && known.RemotePort == alias.RemotePort:
			delete(d.unusedAliases, onWire)
		case isAlias || d.programs.Flows.Has(onWire):
			return errPortTaken
		default:
			if err := d.programs.Aliases.Add(onWire, alias); err != nil {
				return fmt.Errorf("the table of aliases is full: %w", err)
			}
		}
	}
	return nil
}
