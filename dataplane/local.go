package dataplane

import (
	"net/netip"

	"volur/dataplane/packet"
	"volur/topo/forward"
)

func (w *worker) owns(sw *switchView, addr netip.Addr) bool {
	owner, found := w.topology.Owner(addr)
	return found && !owner.IsHost && owner.Index == sw.index
}

// turnBack deals with a sound packet that does not go on by the port that it was given.
func (w *worker) turnBack(in *lane, f frame, egress int) {
	var ip packet.IP
	switch sw, problem := in.toSwitch, w.head(f).Parse(int(f.size), &ip); {
	case egress == struck || problem != packet.None: // a fault on its route lost it, or damaged it since it was admitted
		w.drop(in, f, Fault)
	case egress == forward.NoRoute:
		w.reject(in, f, &ip, NoRoute, packet.NetUnreachable, 0)
	case egress == forward.Local:
		w.takeLocal(in, f, &ip)
	case headAt(w.memory, f).TTL(ip.IPv6) <= 1:
		w.reject(in, f, &ip, TTLExpired, packet.TimeExceeded, 0)
	case ip.Length > sw.ports[egress].mtu:
		w.reject(in, f, &ip, TooBig, packet.TooBig, int(sw.ports[egress].mtu))
	default:
		w.askForNeighbour(sw, &sw.ports[egress], f, ip.IPv6)
	}
}

// takeLocal deals with a packet for the switch's own block of addresses.
func (w *worker) takeLocal(in *lane, f frame, ip *packet.IP) {
	switch {
	case !w.owns(in.toSwitch, ip.Header().Dst):
		w.reject(in, f, ip, NoRoute, packet.HostUnreachable, 0)
	case w.takeNeighbourMessage(in, f), w.takeQuery(in, f, ip):
	case w.head(f).TurnIntoEchoReply(ip):
		w.counters.Consumed++
		w.counters.Made++
		w.originate(in, f)
	default:
		w.reject(in, f, ip, NotForSwitch, packet.PortUnreachable, 0)
	}
}

// reject drops a packet and tells its source. Errors are not rate-limited, so a trace has no gaps.
func (w *worker) reject(in *lane, f frame, ip *packet.IP, reason Reason, complaint packet.Complaint, mtu int) {
	// Switches do not fragment, and a source that allows it expects no word.
	if head := w.head(f); head.MayComplain(ip) && (complaint != packet.TooBig || !head.MayFragment(ip)) {
		from := w.topology.PortAddrs(in.toSwitch.index, in.toPort.index).Of(ip.IPv6)
		if complaint == packet.PortUnreachable {
			from = ip.Header().Dst
		}
		if answer, hadRoom := w.newFrame(in, head.AppendComplaint(w.scratch[:0], ip, from, complaint, mtu), f.at); hadRoom {
			w.originate(in, answer)
		}
	}
	w.drop(in, f, reason)
}

// originate routes a packet that the switch made in answer to one that came by in.
func (w *worker) originate(in *lane, f frame) {
	var ip packet.IP
	sw, head := in.toSwitch, w.head(f)
	head.Parse(int(f.size), &ip)
	egress := sw.table.Egress(sw.table.Lookup(&ip.Key), &ip.Key)
	if egress < 0 {
		w.drop(in, f, NoRoute)
		return
	}
	switch out := &sw.ports[egress]; {
	case ip.Length > out.mtu:
		w.drop(in, f, TooBig)
	case out.neighbourMAC() == 0:
		w.askForNeighbour(sw, out, f, ip.IPv6)
	default:
		headAt(w.memory, f).SetAddrs(out.neighbourMAC(), sw.mac)
		w.offerOne(out.out, f)
	}
}
