package fault

import (
	"net/netip"
	"slices"

	"volur/dataplane/packet"
	"volur/topo/forward"
)

// A Filter selects IP packets by their headers. A field that is left zero matches every packet.
type Filter struct {
	// Proto is an IP protocol. ICMP matches ICMPv6 too.
	Proto            forward.Proto
	Src, Dst         []netip.Prefix
	SrcPort, DstPort PortRange
}

// A PortRange is the ports from First to Last, both included.
type PortRange struct {
	First, Last uint16
}

func (f *Filter) matches(frame packet.Ethernet, size int) bool {
	var ip packet.IP
	if frame.Parse(size, &ip) != packet.None {
		return false
	}
	h := ip.Header()
	return f.matchesProto(h.Proto) &&
		matchesAddr(f.Src, h.Src) &&
		matchesAddr(f.Dst, h.Dst) &&
		f.SrcPort.matches(h.SrcPort) &&
		f.DstPort.matches(h.DstPort)
}

func (f *Filter) matchesProto(proto forward.Proto) bool {
	return f.Proto == 0 || f.Proto == proto || f.Proto == forward.ICMP && proto == forward.ICMPv6
}

func matchesAddr(prefixes []netip.Prefix, addr netip.Addr) bool {
	return prefixes == nil || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (r PortRange) matches(port uint16) bool {
	return r == PortRange{} || r.First <= port && port <= r.Last
}
