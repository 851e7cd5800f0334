package dataplane

import (
	"math/bits"

	"volur/topo/balance"
)

// Where switches measure congestion, one of the loops below takes the place of rewrite. For a source
// address it writes a tag between switches, and towards a host a hint or the real one. Each repeats
// what rewrite does, since a second pass over the batch would double what tags cost.

// beginTags is the part of the first ToR.
func (w *worker) beginTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := w.Egress[i&(batchSize-1)]
		key := &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := headAt(memory, batch[i]), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(w.lengths[i&(batchSize-1)]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(key.IPv6)
		if rack := b.blocks.Dst(key); rack < uint(len(out.steps)) && len(sw.peerAt[rack].metrics) > 0 {
			peer := &sw.peerAt[rack]
			fed := peer.nextToFeed()
			head.Tag().Begin(b.metricBits, out.steps[rack], out.load.metric, uint8(fed), b.read(&peer.metrics[fed].from))
			head.SetDst(neighbour)
		} else {
			head.SetAddrs(neighbour, sw.mac)
		}
	}
	return len(batch)
}

// nextToFeed goes round the paths from the rack, and passes over those without news while any has some.
func (p *peerRack) nextToFeed() int {
	path := p.turn
	if p.news != 0 {
		path = (path + bits.TrailingZeros64(bits.RotateLeft64(p.news, -path))) & (balance.MostPaths - 1)
		p.news &^= 1 << path
	}
	p.turn = (path + 1) & ((path + 1 - len(p.metrics)) >> 63) // a branch would be mispredicted once a round
	return path
}

// extendTags is the part of each switch between the ToRs.
func (w *worker) extendTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := w.Egress[i&(batchSize-1)]
		key := &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := headAt(memory, batch[i]), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(w.lengths[i&(batchSize-1)]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(key.IPv6)
		if rack := b.blocks.Dst(key); head.Tag().IsValid() && rack < uint(len(out.steps)) {
			head.Tag().Extend(out.steps[rack], out.load.metric)
			head.SetDst(neighbour)
		} else {
			head.SetAddrs(neighbour, sw.mac)
		}
	}
	return len(batch)
}

// endTags is the part of the last ToR.
func (w *worker) endTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := w.Egress[i&(batchSize-1)]
		key := &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := headAt(memory, batch[i]), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(w.lengths[i&(batchSize-1)]) > out.mtu || neighbour == 0 {
			return i
		} else if out.host == noHost { // in a fabric that is no Clos, it passes through
			w.extendTags(sw, batch[:i+1], i)
			continue
		}
		head.DecrementTTL(key.IPv6)
		if peer := sw.peer(b.blocks.Src(key)); peer != nil && head.Tag().IsValid() {
			if path, metric := head.Tag().Path(); int(path) < len(peer.metrics) && b.write(&peer.metrics[path].from, metric) {
				peer.news |= 1 << (path & (balance.MostPaths - 1))
			}
			if path, metric := head.Tag().Feedback(); int(path) < len(peer.metrics) {
				b.write(&peer.metrics[path].to, metric)
			}
		}
		if !out.getsHints {
			head.SetAddrs(neighbour, sw.mac)
			continue
		}
		hinted := out.nextHinted
		out.nextHinted = hinted.next
		head.SetAddrs(neighbour, hinted.hint)
		if hinted.hintUntil != sw.nextSample {
			w.renewHint(sw, hinted, out, batch[i])
		}
	}
	return len(batch)
}
