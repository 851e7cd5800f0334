package dataplane

import (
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

// A routed is a packet between the stages of the pipeline.
type routed struct {
	packet.IP
	frame packet.Ethernet
	id    frameID
	match forward.Match
}

// switchBatch takes a batch through the switch that its lane ends at. It goes stage by stage, so that
// the cache misses of one packet's look-up overlap with those of the next.
func (w *worker) switchBatch(in *lane, batch []frameID) {
	sw, packets := in.toSwitch, w.routed[:len(batch)]
	count := 0
	for _, id := range batch {
		if w.admit(in, id, &packets[count]) {
			count++
		}
	}
	packets = packets[:count]
	for i := range packets {
		packets[i].match = sw.table.Lookup(&packets[i].Key)
	}
	for i := range packets {
		w.route(in, &packets[i])
	}
}

// admit is the L2 stage. It reports whether the frame is a sound IP packet for the switch to route,
// and otherwise deals with it.
func (w *worker) admit(in *lane, id frameID, p *routed) bool {
	sw, frame := in.toSwitch, packet.Ethernet(w.bytes(id))
	if sw.faults != nil && w.strike(sw.faults, id) {
		w.drop(in, id, Fault)
		return false
	}
	if frame.Dst() != sw.mac {
		w.bridge(in, id)
		return false
	}
	switch frame.Parse(int(w.frames[id].size), &p.IP) {
	case packet.None:
		p.id, p.frame = id, frame
		return true
	case packet.Malformed:
		w.drop(in, id, Malformed)
	case packet.BadChecksum:
		w.drop(in, id, BadChecksum)
	case packet.NotIP:
		if !w.takeNeighbourMessage(in, id) {
			w.drop(in, id, NotForSwitch)
		}
	}
	return false
}

// route is the L3 stage: choose the port, then take one off the TTL.
func (w *worker) route(in *lane, p *routed) {
	sw := in.toSwitch
	if sw.routeFaults != nil && w.strikeRouted(sw.routeFaults, p.id, &p.IP, p.match) {
		w.drop(in, p.id, Fault)
		return
	}
	egress := sw.table.Egress(p.match, &p.Key)
	if egress < 0 {
		w.routeNowhere(in, p, egress)
		return
	}
	switch out := &sw.ports[egress]; {
	case p.frame.TTL(&p.IP) <= 1:
		w.reject(in, p, TTLExpired, packet.TimeExceeded, 0)
	case p.Length > out.mtu:
		w.reject(in, p, TooBig, packet.TooBig, int(out.mtu))
	default:
		p.frame.DecrementTTL(&p.IP)
		w.sendToNeighbour(sw, out, p.id, p.frame)
	}
}

// sendToNeighbour is the egress stage: rewrite the MAC addresses and hand the frame to the link.
func (w *worker) sendToNeighbour(sw *switchView, out *portView, id frameID, frame packet.Ethernet) {
	neighbour := out.neighbourMAC()
	if neighbour == 0 {
		w.askForNeighbour(sw, out, frame.Type() == packet.TypeIPv6, w.frames[id].at)
		w.drop(out.out, id, NoNeighbour)
		return
	}
	frame.SetAddrs(neighbour, sw.mac)
	w.offer(out.out, id)
}
