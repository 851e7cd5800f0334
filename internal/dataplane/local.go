package dataplane

import (
	"net/netip"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/forward"
)

func (w *worker) owns(sw *switchView, addr netip.Addr) bool {
	owner, found := w.topology.Owner(addr)
	return found && !owner.IsHost && owner.Index == sw.index
}

// routeNowhere deals with a packet that leaves by no port: it is for the switch, or has no route.
func (w *worker) routeNowhere(in *lane, p *routed, egress int) {
	switch sw := in.toSwitch; {
	case egress == forward.NoRoute:
		w.reject(in, p, NoRoute, packet.NetUnreachable, 0)
	case !w.owns(sw, p.Header().Dst):
		w.reject(in, p, NoRoute, packet.HostUnreachable, 0)
	case w.takeNeighbourMessage(in, p.id):
	case p.frame.TurnIntoEchoReply(&p.IP):
		w.counters.Consumed++
		w.counters.Made++
		w.originate(in, p.id)
	default:
		w.reject(in, p, NotForSwitch, packet.PortUnreachable, 0)
	}
}

// reject drops a packet and tells its source. Errors are not rate-limited, so a trace has no gaps.
func (w *worker) reject(in *lane, p *routed, reason Reason, complaint packet.Complaint, mtu int) {
	// Switches do not fragment, and a source that allows it expects no word.
	if p.frame.MayComplain(&p.IP) && (complaint != packet.TooBig || !p.frame.MayFragment(&p.IP)) {
		from := w.topology.PortAddrs(in.toSwitch.index, in.toPort.index).Of(p.IPv6)
		if complaint == packet.PortUnreachable {
			from = p.Header().Dst
		}
		if id := w.store(p.frame.AppendComplaint(w.scratch[:0], &p.IP, from, complaint, mtu), overflow); w.made(in, id) {
			w.frames[id].at = w.frames[p.id].at
			w.originate(in, id)
		}
	}
	w.drop(in, p.id, reason)
}

// originate routes a packet that the switch made in answer to one that came by in.
func (w *worker) originate(in *lane, id frameID) {
	var ip packet.IP
	sw, frame := in.toSwitch, packet.Ethernet(w.bytes(id))
	frame.Parse(int(w.frames[id].size), &ip)
	egress := sw.table.Egress(sw.table.Lookup(&ip.Key), &ip.Key)
	switch {
	case egress < 0:
		w.drop(in, id, NoRoute)
	case ip.Length > sw.ports[egress].mtu:
		w.drop(in, id, TooBig)
	default:
		w.sendToNeighbour(sw, &sw.ports[egress], id, frame)
	}
}
