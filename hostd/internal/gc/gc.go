package hostd

import (
	"slices"
	"time"

	"volur/bpf"
)

const (
	// linger lets the last packets of a connection, or of a port that it has left, arrive.
	linger = time.Second
	// recheck is how often the kernel is asked whether an idle connection is still there.
	recheck = 10 * time.Second
	// A server keeps the plan of a connection that it has not seen for as long as its SYN may be retried.
	orphanLife = 150 * time.Second
)

// A sweeper frees what the programs' tables hold in vain. It goes by the tables alone, so it also
// clears up after an earlier hostd.
type sweeper struct {
	sweptAt       time.Time
	hasLeftovers  bool
	unusedAliases map[bpf.Tuple]bool // at the last sweep
	orphanedSince map[bpf.Tuple]time.Time
}

func (d *hostd) sweep() {
	if d.polledAt.Sub(d.sweptAt) < linger || len(d.open) == 0 && !d.hasLeftovers && !d.sweptAt.IsZero() {
		return
	}
	d.sweptAt = d.polledAt
	d.sweepFlows()
	d.sweepPlans()
	d.sweepAliases()
	d.hasLeftovers = len(d.open)+len(d.unusedAliases)+len(d.orphanedSince) > 0
}

func (d *hostd) sweepFlows() {
	doubtful := map[*host][]*connection{}
	for _, c := range d.open {
		if c.flow == nil {
			continue
		}
		idle := d.since(max(c.flow.Active, c.flow.Opened))
		switch h := d.hosts[c.host]; {
		case idle < linger:
			c.checkedAt = time.Time{}
		case c.flow.Closed() || h == nil:
			d.free(c)
		case d.polledAt.Sub(c.checkedAt) >= recheck:
			c.checkedAt, doubtful[h] = d.polledAt, append(doubtful[h], c)
		}
	}
	// A connection that was reset, timed out or never answered shows no end in its packets.
	for h, connections := range doubtful {
		gone, _ := h.gone(connections) // the rest are asked for again later
		for _, c := range gone {
			d.free(c)
		}
	}
}

func (d *hostd) free(c *connection) {
	if flow, _ := d.programs.Flows.Get(c.tuple); flow.Opened != c.opened || flow.Active != c.flow.Active {
		return // it has stirred since the poll
	}
	d.programs.Flows.Delete(c.tuple)
	if plan, _ := d.programs.Plans.Get(c.tuple); plan.Isn == c.flow.Isn {
		d.programs.Plans.Delete(c.tuple)
	}
	d.close(c, d.polledAt)
}

func (d *hostd) sweepPlans() {
	orphans := map[bpf.Tuple]time.Time{}
	_ = d.programs.Plans.Each(func(tuple bpf.Tuple, plan *bpf.Plan) { // what is not seen now is seen next time
		if flow, found := d.programs.Flows.Get(tuple); found && flow.Isn == plan.Isn {
			return
		}
		since, known := d.orphanedSince[tuple]
		switch {
		case !known:
			orphans[tuple] = d.polledAt
		case d.polledAt.Sub(since) < orphanLife:
			orphans[tuple] = since
		default:
			d.programs.Plans.Delete(tuple)
		}
	})
	d.orphanedSince = orphans
}

// sweepAliases deletes those that were unused at two sweeps in a row.
func (d *hostd) sweepAliases() {
	unused := map[bpf.Tuple]bool{}
	_ = d.programs.Aliases.Each(func(onWire bpf.Tuple, alias *bpf.Alias) {
		switch {
		case d.isInUse(onWire, alias):
		case d.unusedAliases[onWire]:
			d.programs.Aliases.Delete(onWire)
		default:
			unused[onWire] = true
		}
	})
	d.unusedAliases = unused
}

func (d *hostd) isInUse(onWire bpf.Tuple, alias *bpf.Alias) bool {
	tuple, port := onWire, onWire.LocalPort
	tuple.LocalPort = alias.LocalPort
	tuple.RemotePort = alias.RemotePort
	if alias.LocalPort == onWire.LocalPort {
		port = onWire.RemotePort
	}
	if flow, found := d.programs.Flows.Get(tuple); found && flow.BasePort == port {
		return true
	}
	plan, _ := d.programs.Plans.Get(tuple)
	return slices.Contains(plan.Kept[:], port) || slices.Contains(portsOf(plan.Ways[:plan.Count]), port)
}
