package packet

import (
	"bytes"
	"net/netip"

	"volur/topo/forward"
)

const (
	arpLen               = 28
	arpRequest, arpReply = 1, 2

	listenerReport, solicitation, advertisement = 143, 135, 136
	neighbourMessageLen, neighbourTTL           = 24, 255
	sourceMACOption, targetMACOption            = 1, 2
	routerFlag, solicitedFlag, overrideFlag     = 0x80, 0x40, 0x20
)

var arpForIPv4 = []byte{0, 1, typeIPv4 >> 8, typeIPv4 & 0xff, 6, 4}

// Neighbour is an ARP (RFC 826) or neighbour discovery (RFC 4861) message.
type Neighbour struct {
	// Sender is the address that the message ties to the frame's source MAC.
	Sender netip.Addr
	// Wanted is the address asked for. It is zero in an answer.
	Wanted netip.Addr
}

// Neighbour reads the frame as a neighbour message, and reports whether it is one.
func (e Ethernet) Neighbour() (Neighbour, bool) {
	if b := e[EthernetLen:]; e.Type() == typeARP && len(b) >= arpLen && bytes.HasPrefix(b, arpForIPv4) {
		message := Neighbour{Sender: netip.AddrFrom4([4]byte(b[14:]))}
		if be.Uint16(b[6:]) == arpRequest {
			message.Wanted = netip.AddrFrom4([4]byte(b[24:]))
		}
		return message, true
	}
	var ip IP
	kind, isICMP := e.icmpv6Type(&ip)
	if !isICMP || kind != solicitation && kind != advertisement {
		return Neighbour{}, false
	}
	if (*Head)(e).TTL(true) != neighbourTTL || len(e.Payload(&ip)) < neighbourMessageLen {
		return Neighbour{}, false
	}
	target := netip.AddrFrom16([16]byte(e.Payload(&ip)[8:]))
	if kind == advertisement {
		return Neighbour{Sender: target}, true
	}
	return Neighbour{Sender: ip.Header().Src, Wanted: target}, true
}

func (e Ethernet) icmpv6Type(ip *IP) (kind uint8, isICMP bool) {
	if e.Type() != typeIPv6 || e.Parse(len(e), ip) != None {
		return 0, false
	}
	return e.icmpType(ip)
}

// IsListenerReport reports whether the frame is an MLDv2 report, which is meant for routers alone.
func (e Ethernet) IsListenerReport() bool {
	var ip IP
	kind, isICMP := e.icmpv6Type(&ip)
	return isICMP && kind == listenerReport
}

// AppendAnswer appends the answer of a router at mac to a request that came from asker.
func (n Neighbour) AppendAnswer(b []byte, asker, mac MAC) Ethernet {
	if n.Wanted.Is4() {
		return appendARP(b, arpReply, Envelope{DstMAC: asker, SrcMAC: mac, Src: n.Wanted, Dst: n.Sender})
	}
	v := Envelope{DstMAC: asker, SrcMAC: mac, Src: n.Wanted, Dst: n.Sender}
	flags := byte(routerFlag | solicitedFlag | overrideFlag)
	if n.Sender.IsUnspecified() { // The host is doing duplicate address detection.
		v.Dst = netip.IPv6LinkLocalAllNodes()
		flags &^= solicitedFlag
	}
	return appendDiscovery(b, v, advertisement, flags, n.Wanted, targetMACOption)
}

// AppendRequest appends a request for n.Wanted, sent from mac.
func (n Neighbour) AppendRequest(b []byte, mac MAC) Ethernet {
	if n.Wanted.Is4() {
		return appendARP(b, arpRequest, Envelope{DstMAC: broadcastMAC, SrcMAC: mac, Src: n.Sender, Dst: n.Wanted})
	}
	wanted := n.Wanted.As16()
	group := [16]byte{0: 0xff, 1: 0x02, 11: 0x01, 12: 0xff, 13: wanted[13], 14: wanted[14], 15: wanted[15]}
	groupMAC := [6]byte{0x33, 0x33, 0xff, wanted[13], wanted[14], wanted[15]}
	v := Envelope{DstMAC: MACOf(groupMAC), SrcMAC: mac, Src: n.Sender, Dst: netip.AddrFrom16(group)}
	return appendDiscovery(b, v, solicitation, 0, n.Wanted, sourceMACOption)
}

func appendARP(b []byte, operation uint16, v Envelope) Ethernet {
	src, dst := v.Src.As4(), v.Dst.As4()
	b = appendEthernet(b, v.DstMAC, v.SrcMAC, typeARP)
	b = be.AppendUint16(append(b, arpForIPv4...), operation)
	b = append(v.SrcMAC.appendTo(b), src[:]...)
	return append(v.DstMAC.appendTo(b), dst[:]...)
}

func appendDiscovery(b []byte, v Envelope, kind, flags byte, target netip.Addr, option byte) Ethernet {
	v.TTL = neighbourTTL
	raw := target.As16()
	b = append(append(v.begin(b, forward.ICMPv6), kind, 0, 0, 0, flags, 0, 0, 0), raw[:]...)
	b = v.SrcMAC.appendTo(append(b, option, 1))
	return Ethernet(b).finishICMP()
}
