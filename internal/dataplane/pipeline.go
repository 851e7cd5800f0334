package dataplane

import (
	"math/bits"
	"sync/atomic"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/forward"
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
}

type portView struct {
	index int
	out   *lane
	mtu   int32
	// neighbour is the MAC at the other end, or 0 until that is heard from. Any worker may learn it.
	neighbour *atomic.Uint64
	host      int // at the other end, or noHost
	nextAsk   ticks
}

const noHost = -1

func (p *portView) neighbourMAC() packet.MAC { return packet.MAC(p.neighbour.Load()) }

// stages is what a batch of packets carries from one stage of the pipeline to the next.
type stages struct {
	headers [batchSize]packet.IP
	matches [batchSize]forward.Match
	egress  [batchSize]int32
	// packetsFor has, by port, a bit for each packet that leaves by it.
	packetsFor []uint64
	portsUsed  [batchSize]int32
	sorted     [batchSize]frame
}

// switchBatch takes a batch through the switch that its lane ends at. It goes stage by stage: each
// is a short loop in which the work on one packet overlaps with that on the next.
func (w *worker) switchBatch(in *lane, batch []frame) {
	sw := in.toSwitch
	if sw.faults != nil {
		batch = w.strikeAll(in, sw.faults, batch)
	}
	batch = w.admit(in, batch)
	headers, matches, egress := w.headers[:len(batch)], w.matches[:len(batch)], w.egress[:len(batch)]
	for i := range headers {
		matches[i] = sw.table.Lookup(&headers[i].Key)
	}
	for i := range headers {
		egress[i] = int32(sw.table.Egress(matches[i], &headers[i].Key))
	}
	w.dispatch(sw, w.rewrite(in, batch))
}

// admit is the L2 stage. It returns the sound IP packets for the switch to route, and deals with the rest.
func (w *worker) admit(in *lane, batch []frame) []frame {
	count, mac := 0, in.toSwitch.mac
	for _, f := range batch {
		head := w.head(f)
		if head.Dst() != mac {
			w.bridge(in, f)
		} else if problem := head.Parse(int(f.size), &w.headers[count%batchSize]); problem != packet.None {
			w.refuse(in, f, problem)
		} else {
			batch[count] = f
			count++
		}
	}
	return batch[:count]
}

func (w *worker) refuse(in *lane, f frame, problem packet.Problem) {
	switch {
	case problem == packet.Malformed:
		w.drop(in, f, Malformed)
	case problem == packet.BadChecksum:
		w.drop(in, f, BadChecksum)
	case !w.takeNeighbourMessage(in, f):
		w.drop(in, f, NotForSwitch)
	}
}

// rewrite is the egress stage: TTL, checksum and MAC addresses. It returns the packets that go on,
// with their ports in w.egress, and deals with the rest.
func (w *worker) rewrite(in *lane, batch []frame) []frame {
	count, sw := 0, in.toSwitch
	for i, f := range batch {
		ip, egress, head := &w.headers[i%batchSize], w.egress[i%batchSize], w.head(f)
		if sw.routeFaults != nil && w.strikeRouted(sw.routeFaults, f, ip, w.matches[i]) {
			w.drop(in, f, Fault)
			continue
		}
		if egress < 0 {
			w.routeNowhere(in, f, ip, int(egress))
			continue
		}
		out := &sw.ports[egress]
		neighbour := out.neighbourMAC()
		if head.TTL(ip) <= 1 || ip.Length > out.mtu || neighbour == 0 {
			w.turnBack(in, f, ip, out)
			continue
		}
		head.DecrementTTL(ip)
		head.SetAddrs(neighbour, sw.mac)
		batch[count], w.egress[count%batchSize] = f, egress
		count++
	}
	return batch[:count]
}

// dispatch offers each port its packets together, in the order in which they came.
func (w *worker) dispatch(sw *switchView, batch []frame) {
	egress, sets, portCount := w.egress[:len(batch)], w.packetsFor, 0
	for i, port := range egress {
		// The port is noted every time and kept the first, so that no branch depends on the hash.
		set := sets[port]
		w.portsUsed[portCount%batchSize], sets[port] = port, set|1<<(i%batchSize)
		portCount += int((set - 1) &^ set >> 63)
	}
	for _, port := range w.portsUsed[:portCount] {
		count := 0
		for set := sets[port]; set != 0; set &= set - 1 {
			w.sorted[count%batchSize] = batch[bits.TrailingZeros64(set)]
			count++
		}
		sets[port] = 0
		w.offer(sw.ports[port].out, w.sorted[:count])
	}
}
