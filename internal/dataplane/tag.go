package dataplane

import (
	"math/bits"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/balance"
)

// offerTagged is the last stage where switches measure congestion. It takes a set of a batch's packets
// to the port that they leave by. Until here they have the source address that they came with.
func (w *worker) offerTagged(in *lane, out *portView, batch []frame, set uint64) {
	sw, b := in.toSwitch, w.balancer
	switch {
	case out.host != noHost:
		if in.toPort.host == noHost {
			w.readTags(sw, batch, set)
		}
		w.writeHints(sw, out, batch, set)
		w.offer(out.out, w.gather(batch, set))
		return
	case in.toPort.host != noHost:
		w.beginTags(sw, out, batch, set)
	default:
		w.extendTags(sw, out, batch, set)
	}
	counters := &out.out.counters
	frames, bytes := counters.Frames, counters.Bytes
	w.offer(out.out, w.gather(batch, set))
	b.count(out.out, counters.Frames-frames, counters.Bytes-bytes)
}

// beginTags is the part of the first ToR.
func (w *worker) beginTags(sw *switchView, out *portView, batch []frame, set uint64) {
	b, memory := w.balancer, w.memory
	metric := b.metricOf(out.out)
	for ; set != 0; set &= set - 1 {
		i, source := bits.TrailingZeros64(set)&(batchSize-1), sw.mac
		if peer := sw.peer(b.blocks.Dst(&w.Keys[i])); peer != nil {
			fed := peer.nextToFeed()
			source = packet.MAC(b.blankTag.With(out.steps[peer.index], metric).Feeding(uint8(fed), b.read(&peer.from[fed])))
		}
		headAt(memory, batch[i]).SetSrc(source)
	}
}

// nextToFeed goes round the paths from the rack, and passes over those without news while any has some.
func (p *peerRack) nextToFeed() int {
	due := p.news
	if due == 0 {
		due = p.all
	}
	path := firstFrom(due, p.turn)
	p.turn, p.news = path+1, p.news&^(1<<path)
	return path
}

// firstFrom returns the first member of a set of paths at or after start, going round.
func firstFrom(set uint64, start int) int {
	return (start + bits.TrailingZeros64(bits.RotateLeft64(set, -start))) & (balance.MostPaths - 1)
}

// extendTags is the part of each switch between the ToRs.
func (w *worker) extendTags(sw *switchView, out *portView, batch []frame, set uint64) {
	b, memory, steps := w.balancer, w.memory, out.steps
	metric := b.metricOf(out.out)
	for ; set != 0; set &= set - 1 {
		i := bits.TrailingZeros64(set) & (batchSize - 1)
		head, rack := headAt(memory, batch[i]), b.blocks.Dst(&w.Keys[i])
		if tag := packet.Tag(head.Src()); tag.IsValid() && uint(rack) < uint(len(steps)) {
			head.SetSrc(packet.MAC(tag.With(uint8(min(uint(tag.Path())+uint(steps[rack]), packet.NoPath)), max(tag.Metric(), metric))))
		} else {
			head.SetSrc(sw.mac)
		}
	}
}

// readTags is the part of the last ToR.
func (w *worker) readTags(sw *switchView, batch []frame, set uint64) {
	b, memory := w.balancer, w.memory
	for ; set != 0; set &= set - 1 {
		i := bits.TrailingZeros64(set) & (batchSize - 1)
		tag, peer := packet.Tag(headAt(memory, batch[i]).Src()), sw.peer(b.blocks.Src(&w.Keys[i]))
		if peer == nil || !tag.IsValid() {
			continue
		}
		if path := int(tag.Path()); path < len(peer.from) && b.write(&peer.from[path], tag.Metric()) {
			peer.news |= 1 << path
		}
		if path := int(tag.FedPath()); path < len(peer.to) {
			b.write(&peer.to[path], tag.FedMetric())
		}
	}
}
