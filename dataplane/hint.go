package dataplane

import (
	"math"
	"math/bits"

	"volur/dataplane/packet"
	"volur/topo/balance"
	"volur/topo/forward"
)

// renewHint works a hint out once for each sample, and puts that on the frame that was to bear the old one.
func (w *worker) renewHint(sw *switchView, peer *peerRack, out *portView, f frame) {
	peer.hint = w.balancer.advise(peer).MAC()
	peer.hintUntil = sw.nextSample
	headAt(w.memory, f).SetAddrs(out.neighbourMAC(), peer.hint)
}

// notRouted stands for the metric of a path that routes do not allow.
const notRouted = math.MaxUint8 + 1

// advise finds the paths whose worst link has the least load, by this ToR's own measure of the first
// link and by what was fed back. It leaves each routed path's metric in b.queried.
func (b *balancer) advise(peer *peerRack) packet.Hint {
	// A rank has a metric, then what breaks a tie, and then the path.
	const none, stride = notRouted << 16, 23
	b.spin += stride
	hint := packet.Hint{Rack: peer.index}
	best := none
	other := none
	least := notRouted
	for _, up := range peer.uplinks {
		local, first := int(up.port.load.metric), none
		for set := up.paths & peer.routed; set != 0; set &= set - 1 {
			path := bits.TrailingZeros64(set) & (balance.MostPaths - 1)
			metric := max(local, int(b.read(&peer.metrics[path].to)))
			b.queried[path] = uint8(metric)
			first = min(first, metric<<16|(path+b.spin)&(balance.MostPaths-1)<<8|path)
			hint.Ties, least = keepLeast(hint.Ties, least, set&-set, metric)
		}
		best, other = min(best, first), min(other, max(best, first))
	}
	hint.Best, hint.Other = uint8(best), uint8(other)
	if other == none {
		hint.Other = hint.Best
	}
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

// takeQuery reports whether a packet for the switch is a query from one of its hosts, and is done with.
func (w *worker) takeQuery(in *lane, f frame, ip *packet.IP) bool {
	sw := in.toSwitch
	port := in.toPort
	b := &w.balancer
	h := ip.Header()
	if !b.isOn || port.host == noHost || ip.IPv6 || h.Proto != forward.UDP || h.DstPort != packet.QueryPort {
		return false
	}
	query, isSound := w.head(f).Query(ip)
	peer := sw.peer(uint(query.Rack))
	if !isSound || peer == nil || len(peer.metrics) == 0 {
		w.drop(in, f, Malformed)
		return true
	}
	if query.Subscribes {
		port.hintsUntil.Store(int64(b.now + b.lease))
	}
	for path := range peer.metrics {
		b.queried[path] = math.MaxUint8
	}
	envelope := packet.Envelope{DstMAC: w.head(f).Src(), SrcMAC: sw.mac, Src: h.Dst, Dst: h.Src, TTL: 1}
	w.emit(port.out, envelope.Answer(w.scratch[:0], h.SrcPort, b.advise(peer).MAC(), b.queried[:len(peer.metrics)]), f.at)
	w.consume(f)
	return true
}
