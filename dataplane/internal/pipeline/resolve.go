package pipeline

import (
	"net/netip"
	"slices"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
)

// A ToR resolves the addresses of its rack by ARP (RFC 826) and neighbour discovery (RFC 4861). Its times are counted
// in the interval between two requests for one address.
const (
	// maxRequests is how often a ToR asks before it gives up, as Linux does.
	maxRequests = 3
	// trustedIntervals is how long an answer is used before the ToR asks again. Linux takes about 30, but an address
	// that moves unannounced is cut off for that long.
	trustedIntervals = 2
	// recheckIntervals is how often a ToR asks a host whose MAC address is not the one that the topology assigns.
	recheckIntervals = 5

	// These limit the addresses that one worker resolves at once, and so the rate of its requests.
	maxResolutions, maxResolutionsOfRack = 1024, 256
	// These limit the packets that one worker holds. One address has room for a whole burst.
	maxHeld, maxHeldForAddress = 4096, 64

	// firstLook is how soon a worker looks whether another worker has had the answer.
	firstLook = 100 * time.Microsecond
)

// requestInterval returns Linux's second, or a millisecond of model time if that is longer. Requests share a queue with
// the host's traffic, and must not be given up while they wait in it.
func requestInterval(scale int) clock.Ticks {
	return clock.FromDuration(max(time.Second, time.Duration(scale)*time.Millisecond))
}

// A resolver is one worker's share of resolving. A frame never changes workers, so each holds its own.
type resolver struct {
	interval clock.Ticks
	// resolutions has the oldest first, and byAddr has the same.
	resolutions []*resolution
	byAddr      map[netip.Addr]*resolution
	held        int
	rechecks    []recheck
	// due is when RunTimers may next have work.
	due clock.Ticks
}

// A resolution is an address that a ToR is asking for, and the packets that wait for the answer.
type resolution struct {
	sw       *Switch
	addr     netip.Addr
	packets  []heldPacket
	began    clock.Ticks
	requests int
	nextLook clock.Ticks
}

type heldPacket struct {
	frame buffer.Frame
	// in is where the packet came in, or the packet that it is the switch's reply to.
	in *Ingress
}

// A recheck is a host's own address that is asked for again and again. Its MAC address is that of an interface of the
// user's, such as a bridge, which may vanish without a word. The fast path has no time to notice that.
type recheck struct {
	port *switchPort
	addr netip.Addr
	at   clock.Ticks
}

// sendInRack sends a packet to a host's own address or an extra one, or holds it until the ToR knows where that is.
func (s *slowPath) sendInRack(in *Ingress, f buffer.Frame, ip *packet.IP) {
	addr := ip.Header().Dst
	out, mac := s.locate(in.sw, addr, f.At)
	if out == nil {
		s.hold(in, f, addr)
		return
	}
	s.releaseHeld(addr, f.At) // Another worker may have had the answer, and this packet must not overtake.
	s.deliver(in, f, ip, out, mac)
}

// locate returns the port and the MAC address for an address in a ToR's rack. The port is nil if they are not known.
func (s *slowPath) locate(sw *Switch, addr netip.Addr, at clock.Ticks) (*switchPort, packet.MAC) {
	if port := s.assignedPort(sw, addr); port != nil {
		if mac := port.neighbourMAC(); mac != 0 {
			return port, mac
		}
		return nil, 0
	}

	h, mustAsk, found := sw.learnt.findHolder(addr, at, s.interval)
	if !found || sw.ports[h.port].out.Down {
		return nil, 0
	}
	port := &sw.ports[h.port]
	switch {
	case !mustAsk:
	case at-h.heardAt < (trustedIntervals+1)*s.interval:
		s.ask(port, addr, at) // The other hosts are not troubled unless this goes unanswered.
	default:
		s.askRack(sw, addr, at)
	}
	return port, h.mac
}

// assignedPort returns the port of the ToR's host whose own address this is, or nil.
func (s *slowPath) assignedPort(sw *Switch, addr netip.Addr) *switchPort {
	owner, found := s.topology.Owner(addr)
	if !found || !owner.IsHost || s.topology.Hosts[owner.Index].Switch != sw.index {
		return nil
	}
	return &sw.ports[s.topology.Hosts[owner.Index].Port]
}

// isExtra reports whether an address is an extra address of the switch's rack.
func (s *slowPath) isExtra(sw *Switch, addr netip.Addr) bool {
	tor, isExtra := s.topology.RackOfExtra(addr)
	return isExtra && tor == sw.index
}

func (s *slowPath) deliver(in *Ingress, f buffer.Frame, ip *packet.IP, out *switchPort, mac packet.MAC) {
	if ip.Length > out.mtu {
		s.reject(in, f, ip, drop.TooBig, packet.TooBig, int(out.mtu))
		return
	}
	f.Head(s.pool.Memory).SetAddrs(mac, in.sw.mac)
	out.out.OfferOne(f)
}

// hold keeps a packet until its destination is resolved, if there is room.
func (s *slowPath) hold(in *Ingress, f buffer.Frame, addr netip.Addr) {
	r := s.byAddr[addr]
	if r == nil && len(s.resolutions) < maxResolutions && in.sw.resolving < maxResolutionsOfRack {
		r = &resolution{sw: in.sw, addr: addr, began: f.At}
		s.resolutions = append(s.resolutions, r)
		s.byAddr[addr] = r
		in.sw.resolving++
		s.keepAsking(r, f.At)
	}
	if r == nil || len(r.packets) == maxHeldForAddress || s.held == maxHeld {
		in.link.Drop(f, drop.NoNeighbour)
		return
	}
	r.packets = append(r.packets, heldPacket{frame: f, in: in})
	s.held++
}

// keepAsking sends a resolution's next request if that is due, and sets when to look at the resolution again.
func (s *slowPath) keepAsking(r *resolution, at clock.Ticks) {
	waited := at - r.began
	if waited >= clock.Ticks(r.requests)*s.interval {
		r.requests++
		s.askRack(r.sw, r.addr, at)
	}
	nextRequest := r.began + clock.Ticks(r.requests)*s.interval
	r.nextLook = min(nextRequest, at+max(clock.FromDuration(firstLook), waited/2))
	s.due = min(s.due, r.nextLook)
}

// askRack asks every host that may have an address.
func (s *slowPath) askRack(sw *Switch, addr netip.Addr, at clock.Ticks) {
	if port := s.assignedPort(sw, addr); port != nil {
		s.ask(port, addr, at)
		return
	}
	for _, port := range sw.hostPorts {
		s.ask(port, addr, at)
	}
}

func (s *slowPath) ask(port *switchPort, addr netip.Addr, at clock.Ticks) {
	if !port.out.Down {
		request := packet.Neighbour{Sender: s.topology.SwitchAddrs(port.owner.index).Of(addr.Is6()), Wanted: addr}
		s.send(port, request.AppendRequest(s.scratch[:0], port.owner.mac), at)
	}
}

// learnAddress takes in that an ARP or NDP message from a port has tied an address to a MAC address.
func (s *slowPath) learnAddress(port *switchPort, addr netip.Addr, mac packet.MAC, at clock.Ticks) {
	switch {
	case s.assignedPort(port.owner, addr) == port:
		port.neighbour.Store(uint64(mac))
		if mac != s.assignedMAC(port) && !port.isRechecked {
			port.isRechecked = true
			first := recheck{port: port, addr: addr, at: at + recheckIntervals*s.interval}
			s.rechecks = append(s.rechecks, first)
			s.due = min(s.due, first.at)
		}
	case s.isExtra(port.owner, addr):
		port.owner.learnt.learnHolder(addr, holder{port: port.index, mac: mac, heardAt: at, askedAt: at})
	default:
		return
	}
	s.releaseHeld(addr, at)
}

func (s *slowPath) assignedMAC(port *switchPort) packet.MAC {
	return packet.MACOf(s.topology.HostAddrs(port.host).MAC())
}

// releaseHeld ends the resolution of an address, if there is one and the address is known by now.
func (s *slowPath) releaseHeld(addr netip.Addr, at clock.Ticks) {
	if r := s.byAddr[addr]; r != nil {
		if out, mac := s.locate(r.sw, addr, at); out != nil {
			s.finish(r, out, mac, at)
		}
	}
}

// finish ends a resolution and sends its packets. Without a port, it answers each with an ICMP error instead.
func (s *slowPath) finish(r *resolution, out *switchPort, mac packet.MAC, at clock.Ticks) {
	s.resolutions = slices.DeleteFunc(s.resolutions, func(other *resolution) bool { return other == r })
	delete(s.byAddr, r.addr)
	r.sw.resolving--
	s.held -= len(r.packets)

	for _, held := range r.packets {
		f := held.frame
		f.At = max(f.At, at)
		var ip packet.IP
		s.pool.Headers(f).Parse(int(f.Size), &ip)
		if out == nil {
			s.reject(held.in, f, &ip, drop.NoNeighbour, packet.HostUnreachable, 0)
		} else {
			s.deliver(held.in, f, &ip, out, mac)
		}
	}
}

// RunTimers repeats the ToRs' requests, and sends or drops the packets that have waited for an answer.
// It returns when it must be called again, or clock.Never.
func (p *Pipeline) RunTimers(now clock.Ticks) (next clock.Ticks) {
	s := &p.slowPath
	if now >= s.due {
		s.due = clock.Never
		s.lookAtResolutions(now)
		s.recheckHosts(now)
	}
	return s.due
}

func (s *slowPath) lookAtResolutions(now clock.Ticks) {
	var due []*resolution
	for _, r := range s.resolutions {
		if r.nextLook <= now {
			due = append(due, r)
		} else {
			s.due = min(s.due, r.nextLook)
		}
	}
	for _, r := range due {
		if s.byAddr[r.addr] != r {
			continue // An ICMP error about an earlier one's packet went to this address, and found it resolved.
		}
		if out, mac := s.locate(r.sw, r.addr, now); out != nil || now-r.began >= maxRequests*s.interval {
			s.finish(r, out, mac, now)
		} else {
			s.keepAsking(r, now)
		}
	}
}

func (s *slowPath) recheckHosts(now clock.Ticks) {
	s.rechecks = slices.DeleteFunc(s.rechecks, func(c recheck) bool {
		c.port.isRechecked = c.port.neighbourMAC() != s.assignedMAC(c.port)
		return !c.port.isRechecked
	})
	for i := range s.rechecks {
		c := &s.rechecks[i]
		if c.at <= now {
			s.ask(c.port, c.addr, now)
			c.at = now + recheckIntervals*s.interval
		}
		s.due = min(s.due, c.at)
	}
}

// Held returns the packets that wait for an address to be resolved. They remain the pipeline's.
func (p *Pipeline) Held() (frames []buffer.Frame) {
	for _, r := range p.slowPath.resolutions {
		for _, held := range r.packets {
			frames = append(frames, held.frame)
		}
	}
	return frames
}
