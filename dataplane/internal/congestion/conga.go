package congestion

import (
	"math"
	"math/bits"

	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/random"
	"volur/topo/forward"
)

const flowletBits = 16

// A FlowletTable lets a ToR choose an uplink for each flowlet, as CONGA does. As in CONGA's chips, flows that
// hash to one slot share a flowlet. A flow stays with one worker, so each worker has its own table.
type FlowletTable struct {
	gap    clock.Ticks
	random *random.Source
	slots  [1 << flowletBits]flowlet
}

// A flowlet is the uplink that a flow has for as long as its packets follow each other closely.
type flowlet struct {
	endsAt clock.Ticks // 0 in a slot that was never used
	port   int32
}

// NewFlowletTable returns a table in which a silence of gap ends a flowlet.
func NewFlowletTable(gap clock.Ticks, source *random.Source) *FlowletTable {
	return &FlowletTable{gap: gap, random: source}
}

// Uplink returns the port for a packet that leaves for a rack at a time. The rack must have a routed path.
func (t *FlowletTable) Uplink(m *Meter, r *RemoteRack, key *forward.Key, at clock.Ticks) int32 {
	f := &t.slots[slotOf(key)]
	if at >= f.endsAt || !r.isRoutedBy(f.port) {
		f.port = t.choose(m, r, f)
	}
	f.endsAt = at + t.gap
	return f.port
}

func slotOf(k *forward.Key) uint64 {
	const multiplier = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	mixed := k.Addrs[0] * multiplier
	if k.IPv6 {
		mixed = ((mixed^k.Addrs[1])*multiplier^k.Addrs[2])*multiplier ^ k.Addrs[3]
	}
	mixed ^= mixed>>32 ^ uint64(k.Ports)<<8 ^ uint64(k.Proto)
	return mixed * multiplier >> (64 - flowletBits)
}

func (r *RemoteRack) isRoutedBy(port int32) bool {
	for _, up := range r.uplinks {
		if up.port == port {
			return up.paths&r.Routed != 0
		}
	}
	return false
}

// choose returns the least congested uplink. Of equals it prefers the last flowlet's, and otherwise draws one.
// Where several paths begin with an uplink, later switches hash among them, so the uplink has their mean.
func (t *FlowletTable) choose(m *Meter, r *RemoteRack, last *flowlet) int32 {
	const precision = 64 // Means are compared in 64ths of a metric's unit.
	best := lowest{metric: math.MaxInt}
	for i := range r.uplinks {
		up := &r.uplinks[i]
		paths := up.paths & r.Routed
		if paths == 0 {
			continue
		}
		sum := 0
		for set := paths; set != 0; set &= set - 1 {
			sum += r.congestionOf(m, up, bits.TrailingZeros64(set))
		}
		best = best.with(1<<i, precision*sum/bits.OnesCount64(paths))
	}

	for i, up := range r.uplinks {
		isBest := best.set>>i&1 != 0
		if isBest && last.endsAt != 0 && up.port == last.port {
			return last.port
		}
	}
	return r.uplinks[t.random.SetBit(best.set)].port
}
