package pipeline

import (
	"volur/dataplane/internal/buffer"
)

// Where switches measure congestion, one of the three loops below takes the place of Pipeline.rewrite. In the
// source MAC address it writes a congestion tag between switches, and congestion feedback towards a host.
//
// Each loop repeats the checks of rewrite. With those in a pass of their own, BenchmarkFabric in package bench takes
// about 3% longer, which adds a third to the cost of tags.

// rewriteAtFirstToR starts the tag of each packet from a host to another rack.
func (p *Pipeline) rewriteAtFirstToR(sw *Switch, batch []buffer.Frame, from int) int {
	b, memory := p.balancer, p.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := p.lookup.Egress[i&batchMask]
		key := &p.lookup.Keys[i&batchMask]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := batch[i].Head(memory), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(p.lengths[i&batchMask]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(key.IPv6)

		dst := b.blocks.Dst(key)
		if dst >= uint(len(out.pathSteps)) || sw.racks[dst].Paths() == 0 {
			head.SetAddrs(neighbour, sw.mac)
			continue
		}
		rack := &sw.racks[dst]
		reported := rack.NextToReport()
		reportedMetric := rack.Inbound(&b.meter, reported)
		head.Tag().Begin(b.metricBits, out.pathSteps[dst], out.load.Metric, uint8(reported), reportedMetric)
		head.SetDst(neighbour)
	}
	return len(batch)
}

// rewriteInTransit adds the next link to the tag of each packet.
func (p *Pipeline) rewriteInTransit(sw *Switch, batch []buffer.Frame, from int) int {
	b, memory := p.balancer, p.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := p.lookup.Egress[i&batchMask]
		key := &p.lookup.Keys[i&batchMask]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := batch[i].Head(memory), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(p.lengths[i&batchMask]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(key.IPv6)

		dst := b.blocks.Dst(key)
		if !head.Tag().IsValid() || dst >= uint(len(out.pathSteps)) {
			head.SetAddrs(neighbour, sw.mac)
			continue
		}
		head.Tag().Extend(out.pathSteps[dst], out.load.Metric)
		head.SetDst(neighbour)
	}
	return len(batch)
}

// rewriteAtLastToR records each packet's tag, and replaces it with feedback if the host has subscribed.
func (p *Pipeline) rewriteAtLastToR(sw *Switch, batch []buffer.Frame, from int) int {
	b, memory := p.balancer, p.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := p.lookup.Egress[i&batchMask]
		key := &p.lookup.Keys[i&batchMask]
		if uint(egress) >= uint(len(sw.ports)) {
			return i
		}
		head, out := batch[i].Head(memory), &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(key.IPv6) <= 1 || int32(p.lengths[i&batchMask]) > out.mtu || neighbour == 0 {
			return i
		}
		if out.host == noHost { // In a fabric that is not a Clos, a packet can pass through a ToR.
			p.rewriteInTransit(sw, batch[:i+1], i)
			continue
		}
		head.DecrementTTL(key.IPv6)

		if src := sw.rack(b.blocks.Src(key)); src != nil && head.Tag().IsValid() {
			path, metric := head.Tag().Path()
			src.RecordInbound(&b.meter, path, metric)
			path, metric = head.Tag().Report()
			src.RecordOutbound(&b.meter, path, metric)
		}
		if !out.isSubscribed {
			head.SetAddrs(neighbour, sw.mac)
			continue
		}

		rack := out.nextFeedback
		out.nextFeedback = rack.next
		head.SetAddrs(neighbour, rack.feedback)
		if rack.feedbackUntil != sw.nextSample {
			p.renewFeedback(sw, rack, out, batch[i])
		}
	}
	return len(batch)
}

// renewFeedback works out the feedback on a rack, which then holds until the next sample. It also corrects the
// frame that was given the old feedback. The loop calls it last, so that no register must be saved for the call.
func (p *Pipeline) renewFeedback(sw *Switch, rack *remoteRack, out *switchPort, f buffer.Frame) {
	b := p.balancer
	rack.feedback = b.ranker.Feedback(&b.meter, &rack.RemoteRack).MAC()
	rack.feedbackUntil = sw.nextSample
	f.Head(p.memory).SetAddrs(out.neighbourMAC(), rack.feedback)
}
