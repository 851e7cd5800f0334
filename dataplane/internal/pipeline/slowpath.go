package pipeline

import (
	"net/netip"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Counters counts the frames that begin and end in switches.
type Counters struct {
	// Generated counts ARP, NDP and ICMP messages, answers to queries, and flooded copies.
	Generated uint64
	// Consumed counts the frames that were meant for a switch, and the originals of flooded frames.
	Consumed uint64
}

// The slowPath handles, one at a time, the frames that a switching chip would leave to its CPU.
type slowPath struct {
	pool     *buffer.Pool
	topology *graph.Topology
	balancer *balancer
	counters Counters
	resolver
	// scratch is where a frame is built before it is copied into the pool.
	scratch [1500]byte
}

// parse reports whether a frame is a valid IP packet for the switch to route, and fills in ip if so.
// It may remove labels from such a frame. It takes any other frame and deals with it.
func (s *slowPath) parse(in *Ingress, f *buffer.Frame, ip *packet.IP) (route bool) {
	headers := s.pool.Headers(*f)
	if headers.Dst() != in.sw.mac {
		s.bridge(in, *f)
		return false
	}
	if headers.Type() == packet.TypeMPLS && s.handleLabels(in, f) {
		return false
	}

	switch s.pool.Headers(*f).Parse(int(f.Size), ip) {
	case packet.None:
		return true
	case packet.Malformed:
		in.link.Drop(*f, drop.Malformed)
	case packet.BadChecksum:
		in.link.Drop(*f, drop.BadChecksum)
	default:
		if !s.handleNeighbourMessage(in, *f) {
			in.link.Drop(*f, drop.NotForSwitch)
		}
	}
	return false
}

// handleUnforwarded takes a packet that was looked up and cannot leave by the egress port that it was given.
func (s *slowPath) handleUnforwarded(in *Ingress, f buffer.Frame, egress int) {
	var ip packet.IP
	// The packet has been parsed before, so only a fault on its route can have damaged it.
	isDamaged := s.pool.Headers(f).Parse(int(f.Size), &ip) != packet.None

	switch {
	case egress == lostOnRoute || isDamaged:
		in.link.Drop(f, drop.Fault)
	case egress == forward.NoRoute:
		s.reject(in, f, &ip, drop.NoRoute, packet.NetUnreachable, 0)
	case egress == forward.Local && !s.isExtra(in.sw, ip.Header().Dst):
		s.handleLocal(in, f, &ip)
	case f.Head(s.pool.Memory).TTL(ip.IPv6) <= 1:
		s.reject(in, f, &ip, drop.TTLExpired, packet.TimeExceeded, 0)
	case egress != forward.Local && ip.Length > in.sw.ports[egress].mtu:
		s.reject(in, f, &ip, drop.TooBig, packet.TooBig, int(in.sw.ports[egress].mtu))
	default:
		f.Head(s.pool.Memory).DecrementTTL(ip.IPv6)
		s.sendInRack(in, f, &ip)
	}
}

// handleLocal takes a packet for an address in the switch's own block that no host can have.
func (s *slowPath) handleLocal(in *Ingress, f buffer.Frame, ip *packet.IP) {
	if !s.owns(in.sw, ip.Header().Dst) {
		s.reject(in, f, ip, drop.NoRoute, packet.HostUnreachable, 0)
		return
	}
	if s.handleNeighbourMessage(in, f) || s.handleQuery(in, f, ip) {
		return
	}
	if !s.pool.Headers(f).TurnIntoEchoReply(ip) {
		s.reject(in, f, ip, drop.NotForSwitch, packet.PortUnreachable, 0)
		return
	}
	s.counters.Consumed++
	s.counters.Generated++
	s.routeReply(in, f)
}

func (s *slowPath) owns(sw *Switch, addr netip.Addr) bool {
	owner, found := s.topology.Owner(addr)
	return found && !owner.IsHost && owner.Index == sw.index
}

// reject drops a packet and sends its source an ICMP error. The MTU is for packet.TooBig.
// Errors are not rate-limited, so that a traceroute has no gaps.
func (s *slowPath) reject(
	in *Ingress, f buffer.Frame, ip *packet.IP, reason drop.Reason, icmp packet.ICMPError, mtu int,
) {
	defer in.link.Drop(f, reason)

	// Switches do not fragment, but a source that allows fragmentation expects no error.
	headers := s.pool.Headers(f)
	if !headers.AllowsICMPError(ip) || icmp == packet.TooBig && headers.MayFragment(ip) {
		return
	}
	if s.owns(in.sw, ip.Header().Src) {
		return // The packet is the switch's own reply.
	}
	s.pool.FinishChecksum(f) // The error quotes the packet as it would be on a wire.
	from := s.topology.PortAddrs(in.sw.index, in.port.index).Of(ip.IPv6)
	if icmp == packet.PortUnreachable {
		from = ip.Header().Dst
	}
	reply, ok := s.pool.NewFrame(headers.AppendICMPError(s.scratch[:0], ip, from, icmp, mtu), f.At)
	s.countGenerated(in.link, ok)
	if ok {
		s.routeReply(in, reply)
	}
}

// routeReply routes a packet that the switch has generated in reply to one that came by in.
func (s *slowPath) routeReply(in *Ingress, f buffer.Frame) {
	var ip packet.IP
	s.pool.Headers(f).Parse(int(f.Size), &ip)
	out := in.sw.route(&ip.Key)
	switch {
	case out == nil && s.isExtra(in.sw, ip.Header().Dst):
		s.sendInRack(in, f, &ip)
	case out == nil:
		in.link.Drop(f, drop.NoRoute)
	case ip.Length > out.mtu:
		in.link.Drop(f, drop.TooBig)
	case out.neighbourMAC() == 0:
		s.sendInRack(in, f, &ip)
	default:
		s.forward(out, f)
	}
}

// route returns the port by which the switch sends a packet, or nil if it sends it by none.
func (sw *Switch) route(key *forward.Key) *switchPort {
	egress := sw.Table.Egress(sw.Table.Lookup(key), key)
	if egress < 0 {
		return nil
	}
	return &sw.ports[egress]
}

// forward addresses a frame to a port's neighbour and offers it to the link.
func (s *slowPath) forward(out *switchPort, f buffer.Frame) {
	f.Head(s.pool.Memory).SetAddrs(out.neighbourMAC(), out.owner.mac)
	out.out.OfferOne(f)
}

// send offers a port's link a complete frame that the switch has built.
func (s *slowPath) send(port *switchPort, data []byte, at clock.Ticks) {
	f, ok := s.pool.NewFrame(data, at)
	s.countGenerated(port.out, ok)
	if ok {
		port.out.OfferOne(f)
	}
}

// countGenerated counts a frame that a switch generated, and also its drop if the pool had no room for it.
func (s *slowPath) countGenerated(on *link.Direction, hadRoom bool) {
	s.counters.Generated++
	if !hadRoom {
		on.Counters.Drops[drop.NoBuffer]++
	}
}

// consume releases a frame that was meant for the switch.
func (s *slowPath) consume(f buffer.Frame) {
	s.counters.Consumed++
	s.pool.Release(f)
}
