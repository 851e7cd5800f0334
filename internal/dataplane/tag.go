package dataplane

import (
	"math/bits"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/balance"
)

// rewriteTagging is rewrite for switches that measure congestion. For a source address it writes a
// tag between switches, and towards a host a hint or the real one. Each part has a whole loop of its
// own, since a second pass over the batch would double what tags cost.
func (w *worker) rewriteTagging(in *lane, batch []frame, from int) int {
	switch sw := in.toSwitch; {
	case in.toPort.host != noHost:
		return w.beginTags(sw, batch, from)
	case sw.peers == nil:
		return w.extendTags(sw, batch, from)
	default:
		return w.endTags(sw, batch, from)
	}
}

// beginTags is the part of the first ToR.
func (w *worker) beginTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress, key := w.Egress[i&(batchSize-1)], &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out, source := headAt(memory, batch[i]), &sw.ports[egress], sw.mac
		if !out.takes(head.TTL(key.IPv6), w.lengths[i&(batchSize-1)]) {
			return i
		}
		head.DecrementTTL(key.IPv6)
		metric, rack := b.count(&out.load, batch[i].size), b.blocks.Dst(key)
		if peer := sw.peer(rack); peer != nil && uint(rack) < uint(len(out.steps)) {
			fed := peer.nextToFeed()
			source = packet.MAC(b.blankTag.Begun(out.steps[rack], metric, uint8(fed), b.read(&peer.from[fed])))
		}
		head.SetAddrs(out.neighbourMAC(), source)
	}
	return len(batch)
}

// nextToFeed goes round the paths from the rack, and passes over those without news while any has some.
func (p *peerRack) nextToFeed() int {
	path := p.turn
	if p.news != 0 {
		path = (path + bits.TrailingZeros64(bits.RotateLeft64(p.news, -path))) & (balance.MostPaths - 1)
		p.news &^= 1 << path
	} else if path >= len(p.from) {
		path = 0
	}
	p.turn = path + 1
	return path
}

// extendTags is the part of each switch between the ToRs.
func (w *worker) extendTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress, key := w.Egress[i&(batchSize-1)], &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out, source := headAt(memory, batch[i]), &sw.ports[egress], sw.mac
		if !out.takes(head.TTL(key.IPv6), w.lengths[i&(batchSize-1)]) {
			return i
		}
		head.DecrementTTL(key.IPv6)
		metric, rack := b.count(&out.load, batch[i].size), b.blocks.Dst(key)
		if tag := packet.Tag(head.Src()); tag.IsValid() && uint(rack) < uint(len(out.steps)) {
			source = packet.MAC(tag.Extended(out.steps[rack], metric))
		}
		head.SetAddrs(out.neighbourMAC(), source)
	}
	return len(batch)
}

// endTags is the part of the last ToR.
func (w *worker) endTags(sw *switchView, batch []frame, from int) int {
	b, memory := &w.balancer, w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress, key := w.Egress[i&(batchSize-1)], &w.Keys[i&(batchSize-1)]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := headAt(memory, batch[i]), &sw.ports[egress]
		if !out.takes(head.TTL(key.IPv6), w.lengths[i&(batchSize-1)]) {
			return i
		} else if out.host == noHost { // in a fabric that is no Clos, it passes through
			w.extendTags(sw, batch[:i+1], i)
			continue
		}
		head.DecrementTTL(key.IPv6)
		if tag, peer := packet.Tag(head.Src()), sw.peer(b.blocks.Src(key)); peer != nil && tag.IsValid() {
			if path := int(tag.Path()); path < len(peer.from) && b.write(&peer.from[path], tag.Metric()) {
				peer.news |= 1 << (path & (balance.MostPaths - 1))
			}
			if path := int(tag.FedPath()); path < len(peer.to) {
				b.write(&peer.to[path], tag.FedMetric())
			}
		}
		if b.now >= ticks(out.hintsUntil.Load()) {
			head.SetAddrs(out.neighbourMAC(), sw.mac)
			continue
		}
		hinted := out.nextHinted
		out.nextHinted = hinted.next
		if head.SetAddrs(out.neighbourMAC(), hinted.hint); b.now >= hinted.hintUntil {
			w.renewHint(hinted, out, batch[i])
		}
	}
	return len(batch)
}
