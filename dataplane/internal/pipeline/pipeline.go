package pipeline

import (
	"math/bits"
	"slices"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/topo/forward"
)

const (
	// batchMask changes no index into a batch, but saves the compiler a bounds check.
	batchMask = link.BatchSize - 1
	// lostOnRoute takes the place of the egress port of a packet that a fault on its route has lost.
	lostOnRoute = forward.Local - 1
)

// stages is what one stage of the pipeline passes to the next. Its arrays are indexed like the batch.
type stages struct {
	lookup forward.Batch
	// lengths has the length of each IP packet.
	lengths [link.BatchSize]uint16
	// packetsByPort has, for each egress port, a bit for each packet that leaves by it.
	packetsByPort []uint64
	portsUsed     [link.BatchSize]int32
	gathered      [link.BatchSize]buffer.Frame
}

// Receive takes a batch through the switch, one stage at a time.
//
// Each stage has a loop for the common packets. That loop calls nothing, and so keeps its state in registers.
// It stops at any other packet, which the slow path deals with before the loop goes on.
func (in *Ingress) Receive(batch []buffer.Frame, _ clock.Ticks) {
	p, sw := in.pipeline, in.sw
	if sw.Faults != nil {
		batch = in.link.ApplyFaults(sw.Faults, batch)
	}

	p.lookup.HasIPv6 = false
	for i := p.parsePlainIPv4(sw.mac, batch, 0); i < len(batch); i = p.parsePlainIPv4(sw.mac, batch, i) {
		if p.parseOther(in, &batch[i], i) {
			i++
		} else {
			batch = slices.Delete(batch, i, i+1)
		}
	}

	in.lastDecision.Decide(sw.Table, &p.lookup, len(batch))
	if p.balancer != nil && len(batch) > 0 {
		if batch[0].At >= sw.nextSample {
			sw.sample(&p.balancer.meter, batch[0].At)
		}
		if sw.flowlets != nil && in.port.host != noHost {
			p.chooseUplinks(sw, batch)
		}
	}
	if sw.RouteFaults != nil {
		p.applyRouteFaults(sw, batch)
	}

	for i := in.rewrite(p, sw, batch, 0); i < len(batch); i = in.rewrite(p, sw, batch, i+1) {
		p.slowPath.handleUnforwarded(in, batch[i], int(p.lookup.Egress[i]))
		p.lookup.Egress[i] = int32(len(sw.ports)) // No port has this number, so dispatch skips the packet.
	}
	p.dispatch(sw, batch)
}

// parseOther reads the lookup key of a frame that parsePlainIPv4 has stopped at. It reports whether the switch is to
// route the frame. If not, the slow path has taken it.
func (p *Pipeline) parseOther(in *Ingress, f *buffer.Frame, index int) bool {
	var ip packet.IP
	if !p.slowPath.parse(in, f, &ip) {
		return false
	}
	p.lookup.Keys[index] = ip.Key
	p.lookup.HasIPv6 = p.lookup.HasIPv6 || ip.IPv6
	p.lengths[index] = uint16(ip.Length)
	return true
}

// parsePlainIPv4 parses valid IPv4 packets for the switch's MAC address that have no options and are not
// fragments. It returns the index of the first frame that is anything else.
// Without this loop, BenchmarkHop in package bench takes a quarter longer.
func (p *Pipeline) parsePlainIPv4(mac packet.MAC, batch []buffer.Frame, from int) int {
	const minLength = packet.HeadLen - packet.EthernetLen
	memory := p.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		head := batch[i].Head(memory)
		length := head.Length()
		if !head.IsPlainFor(mac) || length < minLength || length > batch[i].Size-packet.EthernetLen ||
			!head.ChecksumHolds() {
			return i
		}
		head.ReadKey(&p.lookup.Keys[i&batchMask])
		p.lengths[i&batchMask] = length
	}
	return len(batch)
}

func (p *Pipeline) applyRouteFaults(sw *Switch, batch []buffer.Frame) {
	for i, f := range batch {
		// The prefix length came from a route of this address's family, so there is no error.
		entry, _ := p.lookup.Keys[i].Header().Dst.Prefix(p.lookup.Matches[i].PrefixLen())
		if sw.RouteFaults.ApplyOnRoute(entry, p.pool, f) {
			p.lookup.Egress[i] = lostOnRoute
		}
	}
}

// rewrite updates the TTL, the checksum and the MAC addresses. It returns the index of the first packet that
// cannot be forwarded.
func (p *Pipeline) rewrite(sw *Switch, batch []buffer.Frame, from int) int {
	memory := p.memory
	ports := sw.ports
	mac := sw.mac
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := p.lookup.Egress[i&batchMask]
		ipv6 := p.lookup.Keys[i&batchMask].IPv6
		if uint(egress) >= uint(len(ports)) {
			return i
		}
		head, out := batch[i].Head(memory), &ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(ipv6) <= 1 || int32(p.lengths[i&batchMask]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(ipv6)
		head.SetAddrs(neighbour, mac)
	}
	return len(batch)
}

// dispatch offers each port its packets together, in the order in which they came.
func (p *Pipeline) dispatch(sw *Switch, batch []buffer.Frame) {
	for _, port := range p.groupByPort(len(batch)) {
		packets := p.packetsByPort[port]
		p.packetsByPort[port] = 0
		if int(port) < len(sw.ports) {
			sw.ports[port].out.Offer(p.gather(batch, packets))
		}
	}
}

// groupByPort fills in packetsByPort, and returns the ports that have packets.
func (p *Pipeline) groupByPort(count int) []int32 {
	packetsByPort := p.packetsByPort
	used := 0
	bit := uint64(1)
	for _, port := range p.lookup.Egress[:count] {
		packets := packetsByPort[port]
		packetsByPort[port] = packets | bit
		bit <<= 1

		// A branch on the hash's choice would be mispredicted. So the port is always written to the list, and
		// the list grows only if the port had no packets yet.
		p.portsUsed[used&batchMask] = port
		wasEmpty := (packets - 1) &^ packets >> 63
		used += int(wasEmpty)
	}
	return p.portsUsed[:used]
}

// gather returns the frames of a batch whose bits are set.
func (p *Pipeline) gather(batch []buffer.Frame, packets uint64) []buffer.Frame {
	if packets == 1<<len(batch)-1 {
		return batch
	}
	count := 0
	for ; packets != 0; packets &= packets - 1 {
		p.gathered[count&batchMask] = batch[bits.TrailingZeros64(packets)]
		count++
	}
	return p.gathered[:count]
}
