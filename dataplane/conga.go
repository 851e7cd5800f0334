package dataplane

import (
	"math"
	"math/bits"

	"volur/topo/forward"
)

// As in CONGA's chips, flows that share a slot share a flowlet.
const flowletBits, flowletSlots = 16, 1 << 16

// A flowlet is the uplink that a flow has at its ToR, for as long as its packets follow closely.
// A flow stays with one worker, so each has its own.
type flowlet struct {
	until ticks
	port  int32
}

func slotOf(k *forward.Key) uint64 {
	const odd = 0x9e3779b97f4a7c15
	mixed := k.Addrs[0] * odd
	if k.IPv6 {
		mixed = ((mixed^k.Addrs[1])*odd^k.Addrs[2])*odd ^ k.Addrs[3]
	}
	return (mixed ^ mixed>>32 ^ uint64(k.Ports)<<8 ^ uint64(k.Proto)) * odd >> (64 - flowletBits)
}

// placeFlowlets overrides the hash for a batch from a host, as CONGA does.
func (w *worker) placeFlowlets(sw *switchView, batch []frame) {
	b := &w.balancer
	for i := range batch {
		peer := sw.peer(b.blocks.Dst(&w.Keys[i]))
		if peer == nil || peer.routed == 0 || !sw.table.Entry(w.Matches[i]).Multipath() {
			continue
		}
		f := &sw.flowlets[slotOf(&w.Keys[i])]
		if batch[i].at >= f.until || !peer.isRoutedBy(f.port) {
			f.port = b.chooseUplink(peer, f)
		}
		f.until, w.Egress[i] = batch[i].at+b.flowletGap, f.port
	}
}

func (p *peerRack) isRoutedBy(port int32) bool {
	for _, up := range p.uplinks {
		if up.port.index == int(port) {
			return up.paths&p.routed != 0
		}
	}
	return false
}

// chooseUplink takes the one with the least of max(local, remote), and of equals the one that the last
// flowlet had. Where several paths begin with an uplink, later hashes pick among them, so it has their mean.
func (b *balancer) chooseUplink(peer *peerRack, last *flowlet) int32 {
	const fraction = 64 // of a metric's unit, in which means are compared
	ties, least := uint64(0), math.MaxInt
	for i, up := range peer.uplinks {
		paths := up.paths & peer.routed
		local := up.port.load.metric
		sum := 0
		for set := paths; set != 0; set &= set - 1 {
			sum += int(max(local, b.read(&peer.metrics[bits.TrailingZeros64(set)].to)))
		}
		if paths != 0 {
			ties, least = keepLeast(ties, least, 1<<i, fraction*sum/bits.OnesCount64(paths))
		}
	}
	for i, up := range peer.uplinks {
		if last.until != 0 && up.port.index == int(last.port) && ties>>i&1 != 0 {
			return last.port
		}
	}
	return int32(peer.uplinks[b.anyOf(ties)].port.index)
}

// anyOf draws a member of a set that has some.
func (b *balancer) anyOf(set uint64) uint8 {
	skipped, _ := bits.Mul64(b.random.Uint64(), uint64(bits.OnesCount64(set)))
	for range skipped {
		set &= set - 1
	}
	return uint8(bits.TrailingZeros64(set))
}
