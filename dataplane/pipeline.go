package dataplane

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"volur/dataplane/packet"
	"volur/topo/forward"
)

// A switchView is one worker's view of a switch.
type switchView struct {
	index       int
	mac         packet.MAC
	table       *forward.Table
	ports       []portView
	hostPorts   []*portView
	faults      []*fault
	routeFaults []*fault

	// A ToR that measures congestion has the other racks, also by the index of their switch.
	peers    []*peerRack
	peerAt   []peerRack
	flowlets *[flowletSlots]flowlet // under CONGA
	// Its ports' loads were last sampled in a period, and are next at a time.
	period     uint32
	nextSample ticks
}

type portView struct {
	index int
	out   *lane
	mtu   int32
	// neighbour is the MAC at the other end, or 0 until that is heard from. Any worker may learn it.
	neighbour *atomic.Uint64
	host      int // at the other end, or noHost
	nextAsk   ticks

	load       load
	steps      []uint8       // what it adds to the number of a path, by rack
	hintsUntil *atomic.Int64 // when its host's wish for hints lapses
	getsHints  bool          // as of the last sample
	nextHinted *peerRack
}

const noHost = -1

func (p *portView) neighbourMAC() packet.MAC { return packet.MAC(p.neighbour.Load()) }

// stages is what a batch of packets carries from one stage of the pipeline to the next.
type stages struct {
	forward.Batch
	lengths [batchSize]uint16
	// packetsFor has, by port, a bit for each packet that leaves by it.
	packetsFor []uint64
	portsUsed  [batchSize]int32
	sorted     [batchSize]frame
}

// switchBatch takes a batch through the switch that its lane ends at, stage by stage. Each stage has
// a loop for the common packets that calls nothing, and so keeps its state in registers. That stops
// at any other packet, which gets the general treatment.
func (w *worker) switchBatch(in *lane, batch []frame) {
	sw := in.toSwitch
	if sw.faults != nil {
		batch = w.strikeAll(in, sw.faults, batch)
	}
	w.HasIPv6 = false
	for next := w.admitPlain(sw.mac, batch, 0); next < len(batch); next = w.admitPlain(sw.mac, batch, next) {
		if w.admit(in, &batch[next], next) {
			next++
		} else {
			batch = slices.Delete(batch, next, next+1)
		}
	}
	sw.table.Decide(&w.Batch, len(batch))
	if w.balancer.isOn && len(batch) > 0 {
		if batch[0].at >= sw.nextSample {
			w.balancer.sample(sw, batch[0].at)
		}
		if sw.flowlets != nil && in.toPort.host != noHost {
			w.placeFlowlets(sw, batch)
		}
	}
	if sw.routeFaults != nil {
		w.strikeRoutes(in, batch)
	}
	for next := in.rewrite(w, sw, batch, 0); next < len(batch); next = in.rewrite(w, sw, batch, next+1) {
		w.turnBack(in, batch[next], int(w.Egress[next]))
		w.Egress[next] = int32(len(sw.ports))
	}
	w.dispatch(sw, batch)
}

// admitPlain is admit for plain IPv4 packets. It returns the index of the first that is not one.
func (w *worker) admitPlain(mac packet.MAC, batch []frame, from int) int {
	memory := w.memory
	for i := from; uint(i) < uint(len(batch)); i++ {
		head := headAt(memory, batch[i])
		length := head.Length()
		if !head.IsPlainFor(mac) || length < packet.HeadLen-packet.EthernetLen || length > batch[i].size-packet.EthernetLen || !head.ChecksumHolds() {
			return i
		}
		head.ReadKey(&w.Keys[i&(batchSize-1)])
		w.lengths[i&(batchSize-1)] = length
	}
	return len(batch)
}

// admit is the L2 stage. It reports whether a frame is a sound IP packet for the switch to route,
// and otherwise deals with it.
func (w *worker) admit(in *lane, inBatch *frame, index int) bool {
	var ip packet.IP
	if head := w.head(*inBatch); head.Dst() != in.toSwitch.mac {
		w.bridge(in, *inBatch)
		return false
	} else if head.Type() == packet.TypeMPLS && w.switchLabelled(in, inBatch) {
		return false
	}
	f := *inBatch
	switch problem := w.head(f).Parse(int(f.size), &ip); {
	case problem == packet.None:
		w.Keys[index] = ip.Key
		w.lengths[index] = uint16(ip.Length)
		w.HasIPv6 = w.HasIPv6 || ip.IPv6
		return true
	case problem == packet.Malformed:
		w.drop(in, f, Malformed)
	case problem == packet.BadChecksum:
		w.drop(in, f, BadChecksum)
	case !w.takeNeighbourMessage(in, f):
		w.drop(in, f, NotForSwitch)
	}
	return false
}

// rewrite is the egress stage: TTL, checksum and MAC addresses. It returns the index of the first
// packet that cannot go on.
func (w *worker) rewrite(sw *switchView, batch []frame, from int) int {
	memory := w.memory
	ports := sw.ports
	mac := sw.mac
	for i := from; uint(i) < uint(len(batch)); i++ {
		egress := w.Egress[i&(batchSize-1)]
		ipv6 := w.Keys[i&(batchSize-1)].IPv6
		if uint(egress) >= uint(len(ports)) {
			return i
		}
		head, out := headAt(memory, batch[i]), &ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(ipv6) <= 1 || int32(w.lengths[i&(batchSize-1)]) > out.mtu || neighbour == 0 {
			return i
		}
		head.DecrementTTL(ipv6)
		head.SetAddrs(neighbour, mac)
	}
	return len(batch)
}

// dispatch offers each port its packets together, in the order in which they came.
// The port after the last stands for the packets that have been dealt with.
func (w *worker) dispatch(sw *switchView, batch []frame) {
	for _, port := range w.groupByPort(len(batch)) {
		set := w.packetsFor[port]
		w.packetsFor[port] = 0
		if int(port) < len(sw.ports) {
			w.offer(sw.ports[port].out, w.gather(batch, set))
		}
	}
}

// groupByPort fills in packetsFor and returns the ports that have any.
func (w *worker) groupByPort(count int) []int32 {
	sets := w.packetsFor
	used := 0
	bit := uint64(1)
	for _, port := range w.Egress[:count] {
		// The port is noted every time and kept the first, so that no branch depends on the hash.
		set := sets[port]
		w.portsUsed[used&(batchSize-1)] = port
		sets[port] = set | bit
		bit = bit << 1
		used += int((set - 1) &^ set >> 63)
	}
	return w.portsUsed[:used]
}

func (w *worker) gather(batch []frame, set uint64) []frame {
	if set == 1<<len(batch)-1 {
		return batch
	}
	count := 0
	for ; set != 0; set &= set - 1 {
		w.sorted[count&(batchSize-1)] = batch[bits.TrailingZeros64(set)]
		count++
	}
	return w.sorted[:count]
}
