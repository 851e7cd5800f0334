package hostd

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/topo/predict"
)

// pollInterval is under the shortest retransmission timeout, so a connection has spares by its first.
// In a lab that timeout grows with the scale. The interval stays under that of checkpoints.
func (d *hostd) pollInterval() time.Duration {
	return min(max(100*time.Millisecond, time.Duration(d.config.Scale)*time.Millisecond/2), 400*time.Millisecond)
}

type poller struct {
	polls    uint64
	polledAt time.Time
	opened   uint64 // by the programs, as of then
	// polledAtKernel is that time by the programs' clock.
	polledAtKernel uint64
}

// kernelNow reads the programs' clock.
func kernelNow() uint64 {
	var clock unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &clock) // cannot fail for this clock
	return uint64(clock.Nano())
}

// since is how long ago a time of the programs' was at the last poll.
func (p *poller) since(kernelTime uint64) time.Duration {
	return time.Duration(p.polledAtKernel - kernelTime)
}

func (d *hostd) follow(ctx context.Context) {
	ticker := time.NewTicker(d.pollInterval())
	defer ticker.Stop()
	for ctx.Err() == nil {
		d.mutex.Lock()
		network, _ := d.state.Current()
		d.poll(network)
		d.settle(d.polledAt.Add(-longestWait))
		d.heed()
		d.planSpares(ctx, network)
		d.refreshPlacements(network)
		d.refreshStitches(network)
		d.refreshDetours(network)
		d.refreshFans(network)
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
	from, now := d.polledAt, time.Now()
	d.polledAt, d.polledAtKernel = now, kernelNow()
	status, err := d.programs.Status()
	if err == nil && len(d.open) == 0 && status.Opened == d.opened && !from.IsZero() {
		return // walking even an empty table would be most of an idle lab's work
	}
	d.opened = status.Opened
	flows, err := d.stirredFlows()
	if err != nil {
		slog.Warn("cannot read the connections", "error", err)
		return
	}
	// The ended legs are read last and taken in first, so that none is passed over by its successor.
	for ended, found := d.programs.NextEndedLeg(); found; ended, found = d.programs.NextEndedLeg() {
		d.observe(d.connection(network, connectionID{ended.Tuple, ended.Opened}, uint8(ended.Role)), ended.Leg, from, now)
	}
	for tuple, flow := range flows {
		c := d.connection(network, connectionID{tuple, flow.Opened}, flow.Role)
		c.flow, c.flowlets, c.lastPoll = flow, flow.Flowlets, d.polls
		d.observe(c, flow.Leg, from, now)
		if c.leg.Serial == flow.Leg.Serial {
			c.segments = max(c.segments, flow.EarlierSegments+uint64(c.leg.Segments))
			c.sent = max(c.sent, flow.EarlierSent+uint64(c.leg.Sent))
			c.retransmitted = max(c.retransmitted, flow.EarlierResent+uint64(c.leg.Resent+c.leg.Inherited))
		}
		d.judge(c, flow)
	}
	for id, c := range d.open {
		if c.lastPoll != d.polls && (c.flow != nil || d.since(min(id.opened, d.polledAtKernel)) > d.pollInterval()) {
			d.close(c, now) // a later connection has its tuple
		}
	}
}

// stirredFlows returns the flows that are new or have changed. Most of a pool of connections have not.
func (d *hostd) stirredFlows() (map[bpf.Tuple]*bpf.Flow, error) {
	flows := map[bpf.Tuple]*bpf.Flow{}
	d.polls++
	return flows, d.programs.Flows.Each(func(tuple bpf.Tuple, flow *bpf.Flow) {
		if c := d.open[connectionID{tuple, flow.Opened}]; c != nil && c.flow != nil && *c.flow == *flow {
			c.lastPoll = d.polls
		} else {
			flows[tuple] = new(*flow)
		}
	})
}

func (d *hostd) connection(network *predict.Network, id connectionID, role uint8) *connection {
	if c := d.open[id]; c != nil {
		return c
	}
	t := predict.TopologyOf(network)
	local, remote := id.tuple.Ends()
	c := &connection{connectionID: id, role: role, stitched: &d.labels, host: t.HostAt(local.Addr()), peer: t.HostAt(remote.Addr())}
	d.open[id], c.began = c, d.polledAt.Add(-d.since(min(id.opened, d.polledAtKernel)))
	d.noteDestination(t, c)
	return c
}
