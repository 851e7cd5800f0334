package pipeline

import (
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
)

// solicitInterval is the least time between two requests for one host's MAC address.
const solicitInterval = 100 * time.Millisecond

// bridge takes a frame that is not addressed to the switch. Only the ports to a rack's hosts are bridged.
func (s *slowPath) bridge(in *Ingress, f buffer.Frame) {
	if in.port.host == noHost {
		in.link.Drop(f, drop.WrongMAC)
		return
	}
	if s.handleNeighbourMessage(in, f) {
		return
	}
	headers := s.pool.Headers(f)
	if headers.Dst().IsGroup() && headers.IsListenerReport() {
		s.consume(f)
		return
	}

	for _, out := range in.sw.hostPorts {
		if out.neighbourMAC() == headers.Dst() && out != in.port {
			out.offerBridged(f)
			return
		}
	}
	s.flood(in, f)
}

func (s *slowPath) flood(in *Ingress, f buffer.Frame) {
	for _, port := range in.sw.hostPorts {
		if port == in.port || port.out.Down {
			continue
		}
		copied, ok := s.pool.Clone(f, s.pool.Overflow)
		s.countGenerated(port.out, ok)
		if ok {
			port.offerBridged(copied)
		}
	}
	s.consume(f)
}

func (p *switchPort) offerBridged(f buffer.Frame) {
	if p.fits(f) {
		p.out.OfferOne(f)
	} else {
		p.out.Drop(f, drop.TooBig)
	}
}

// fits reports whether all that follows a frame's Ethernet header is within the port's MTU.
func (p *switchPort) fits(f buffer.Frame) bool { return int32(f.Size) <= p.mtu+packet.EthernetLen }

// handleNeighbourMessage learns a host's MAC address from its ARP and NDP messages, and answers those that ask
// for the switch's own addresses. It reports whether it has taken the frame.
func (s *slowPath) handleNeighbourMessage(in *Ingress, f buffer.Frame) bool {
	headers := s.pool.Headers(f)
	message, isMessage := headers.Neighbour()
	if !isMessage || in.port.host == noHost || headers.Src().IsGroup() {
		return false
	}
	if host := s.topology.HostAddrs(in.port.host); message.Sender == host.V4 || message.Sender == host.V6 {
		in.port.neighbour.Store(uint64(headers.Src()))
	}

	if s.owns(in.sw, message.Wanted) {
		s.send(in.port, message.AppendAnswer(s.scratch[:0], headers.Src(), in.sw.mac), f.At)
	} else if headers.Dst() != in.sw.mac {
		return false // The message is for other hosts, and is bridged to them.
	}
	s.consume(f)
	return true
}

// solicitNeighbour drops a packet for a host whose MAC address is not known, and asks the host for it.
func (s *slowPath) solicitNeighbour(port *switchPort, f buffer.Frame, ipv6 bool) {
	port.out.Drop(f, drop.NoNeighbour)
	if f.At < port.nextSolicit {
		return
	}
	port.nextSolicit = f.At + clock.FromDuration(solicitInterval)

	request := packet.Neighbour{
		Sender: s.topology.SwitchAddrs(port.owner.index).Of(ipv6),
		Wanted: s.topology.HostAddrs(port.host).Of(ipv6),
	}
	s.send(port, request.AppendRequest(s.scratch[:0], port.owner.mac), f.At)
}
