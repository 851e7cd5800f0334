package hostd

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/bpf"
	"volur/internal/topo/predict"
)

// pollInterval is under the shortest retransmission timeout, so a connection has spares by its first.
const pollInterval = 100 * time.Millisecond

type poller struct {
	polledAt time.Time
	opened   uint64 // by the programs, as of then
	// kernelNow is CLOCK_MONOTONIC, as of then.
	kernelNow uint64
}

// since is how long ago a time of the programs' was at the last poll.
func (p *poller) since(kernelTime uint64) time.Duration {
	return time.Duration(p.kernelNow - kernelTime)
}

func (d *hostd) follow(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		d.mutex.Lock()
		network, _ := d.state.Current()
		d.poll(network)
		d.settle(d.polledAt.Add(-longestWait))
		d.heed()
		d.planSpares(ctx, network)
		d.refreshPlacements(network)
		d.refreshDetours(network)
		d.sweep()
		d.mutex.Unlock()
		select {
		case <-ticker.C:
		case <-d.changed:
		case <-ctx.Done():
		}
	}
}

// poll brings the ledger up to date with the programs' tables.
func (d *hostd) poll(network *predict.Network) {
	var clock unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &clock) // cannot fail for this clock
	from, now := d.polledAt, time.Now()
	d.polledAt, d.kernelNow = now, uint64(clock.Nano())
	status, err := d.programs.Status()
	if err == nil && len(d.open) == 0 && status.Opened == d.opened && !from.IsZero() {
		return // walking even an empty table would be most of an idle lab's work
	}
	d.opened = status.Opened
	flows := map[bpf.Tuple]*bpf.Flow{}
	if err := d.programs.Flows.Each(func(tuple bpf.Tuple, flow *bpf.Flow) { flows[tuple] = new(*flow) }); err != nil {
		slog.Warn("cannot read the connections", "error", err)
		return
	}
	// The ended legs are read last and taken in first, so that none is passed over by its successor.
	for ended, found := d.programs.NextEndedLeg(); found; ended, found = d.programs.NextEndedLeg() {
		d.observe(d.connection(network, connectionID{ended.Tuple, ended.Opened}, uint8(ended.Role)), ended.Leg, from, now)
	}
	for tuple, flow := range flows {
		c := d.connection(network, connectionID{tuple, flow.Opened}, flow.Role)
		c.flow = flow
		if d.observe(c, flow.Leg, from, now); c.leg.Serial == flow.Leg.Serial {
			c.segments, c.sent = max(c.segments, flow.EarlierSegments+uint64(c.leg.Segments)), max(c.sent, flow.EarlierSent+uint64(c.leg.Sent))
			c.retransmitted = max(c.retransmitted, flow.EarlierResent+uint64(c.leg.Resent+c.leg.Inherited))
		}
		d.judge(c, flow)
	}
	for id, c := range d.open {
		if flow := flows[id.tuple]; flow != nil && flow.Opened > id.opened || flow == nil && d.since(id.opened) > pollInterval {
			d.close(c) // a later connection has its tuple
		}
	}
}

func (d *hostd) connection(network *predict.Network, id connectionID, role uint8) *connection {
	if c := d.open[id]; c != nil {
		return c
	}
	t := predict.TopologyOf(network)
	local, remote := id.tuple.Ends()
	c := &connection{connectionID: id, role: role, host: t.HostAt(local.Addr()), peer: t.HostAt(remote.Addr())}
	d.open[id], c.began = c, d.polledAt.Add(-d.since(min(id.opened, d.kernelNow)))
	d.noteDestination(t, c)
	return c
}
