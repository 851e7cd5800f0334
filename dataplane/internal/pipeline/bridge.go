package pipeline

import (
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/packet"
)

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
	if src := headers.Src(); src != in.port.neighbourMAC() && !src.IsGroup() {
		in.port.learnMAC(src)
	}

	switch out := in.sw.portOf(headers.Dst()); out {
	case nil:
		s.flood(in, f)
	case in.port:
		s.consume(f) // The frame has come from where its destination is.
	default:
		out.offerBridged(f)
	}
}

// portOf returns the port to the host that has a MAC address, or nil if the frame must be flooded.
func (sw *Switch) portOf(mac packet.MAC) *switchPort {
	if mac.IsGroup() || mac == 0 {
		return nil
	}
	for _, port := range sw.hostPorts {
		if port.neighbourMAC() == mac {
			return port
		}
	}
	if index, found := sw.learnt.findPort(mac); found && !sw.ports[index].out.Down {
		return &sw.ports[index]
	}
	return nil
}

// learnMAC takes in that a MAC address is behind the port. A host that had it before is then asked for its new one.
func (p *switchPort) learnMAC(mac packet.MAC) {
	if !p.owner.learnt.learnPort(mac, p.index) {
		return
	}
	for _, other := range p.owner.hostPorts {
		if other != p {
			other.neighbour.CompareAndSwap(uint64(mac), 0)
		}
	}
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

// handleNeighbourMessage learns a host's addresses from its ARP and NDP messages, and answers those that ask
// for the switch's own addresses. It reports whether it has taken the frame.
func (s *slowPath) handleNeighbourMessage(in *Ingress, f buffer.Frame) bool {
	headers := s.pool.Headers(f)
	message, isMessage := headers.Neighbour()
	if !isMessage || in.port.host == noHost || headers.Src().IsGroup() {
		return false
	}
	in.port.learnMAC(headers.Src())
	s.learnAddress(in.port, message.Sender, headers.Src(), f.At)

	if s.owns(in.sw, message.Wanted) {
		s.send(in.port, message.AppendAnswer(s.scratch[:0], headers.Src(), in.sw.mac), f.At)
	} else if headers.Dst() != in.sw.mac {
		return false // The message is for other hosts, and is bridged to them.
	}
	s.consume(f)
	return true
}
