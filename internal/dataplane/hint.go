package dataplane

import (
	"math"
	"math/bits"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/forward"
)

// renewHint works a hint out anew, and puts that on the frame that was to bear the old one.
func (w *worker) renewHint(peer *peerRack, out *portView, f frame) {
	b := &w.balancer
	peer.hint, peer.hintUntil = b.advise(peer).MAC(), b.now+b.hintLife
	headAt(w.memory, f).SetAddrs(out.neighbourMAC(), peer.hint)
}

// notRouted stands for the metric of a path that routes do not allow.
const notRouted = math.MaxUint8 + 1

// advise finds the paths whose worst link has the least load, by this ToR's own measure of the first
// link and by what was fed back. It leaves each routed path's metric in b.queried.
func (b *balancer) advise(peer *peerRack) packet.Hint {
	hint, least := packet.Hint{Rack: peer.index}, notRouted
	for _, up := range peer.uplinks {
		local := b.metricOf(&up.port.load)
		for set := up.paths & peer.routed; set != 0; set &= set - 1 {
			path := bits.TrailingZeros64(set)
			b.queried[path] = max(local, b.read(&peer.to[path]))
			hint.Ties, least = keepLeast(hint.Ties, least, 1<<path, int(b.queried[path]))
		}
	}
	if hint.Ties == 0 {
		return hint
	}
	hint.Best = b.anyOf(hint.Ties)
	others, least := uint64(1)<<hint.Best, notRouted
	for _, up := range peer.uplinks {
		for set := up.paths & peer.routed; set != 0 && up.paths>>hint.Best&1 == 0; set &= set - 1 {
			others, least = keepLeast(others, least, set&-set, int(b.queried[bits.TrailingZeros64(set)]))
		}
	}
	hint.Other = b.anyOf(others)
	return hint
}

// keepLeast weighs one more member against the set of those that have the least metric so far.
func keepLeast(set uint64, least int, member uint64, metric int) (uint64, int) {
	switch {
	case metric < least:
		return member, metric
	case metric == least:
		return set | member, least
	}
	return set, least
}

// anyOf draws a member of a set that has some.
func (b *balancer) anyOf(set uint64) uint8 {
	skipped, _ := bits.Mul64(b.random.Uint64(), uint64(bits.OnesCount64(set)))
	for range skipped {
		set &= set - 1
	}
	return uint8(bits.TrailingZeros64(set))
}

// takeQuery reports whether a packet for the switch is a query from one of its hosts, and is done with.
func (w *worker) takeQuery(in *lane, f frame, ip *packet.IP) bool {
	sw, port, b, h := in.toSwitch, in.toPort, &w.balancer, ip.Header()
	if !b.isOn || port.host == noHost || ip.IPv6 || h.Proto != forward.UDP || h.DstPort != packet.QueryPort {
		return false
	}
	query, isSound := w.head(f).Query(ip)
	peer := sw.peer(uint32(query.Rack))
	if !isSound || peer == nil {
		w.drop(in, f, Malformed)
		return true
	}
	if query.Subscribes {
		port.hintsUntil.Store(int64(b.now + b.lease))
	}
	for path := range peer.to {
		b.queried[path] = math.MaxUint8
	}
	envelope := packet.Envelope{DstMAC: w.head(f).Src(), SrcMAC: sw.mac, Src: h.Dst, Dst: h.Src, TTL: 1}
	w.emit(port.out, envelope.Answer(w.scratch[:0], h.SrcPort, b.advise(peer).MAC(), b.queried[:len(peer.to)]), f.at)
	w.consume(f)
	return true
}
