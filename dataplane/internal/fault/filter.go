package fault

import (
	"net/netip"
	"slices"

	"volur/dataplane/packet"
	"volur/topo/forward"
)

// A Filter selects IP packets. A packet must match one value of each field, and an empty field matches every packet.
type Filter struct {
	// Protos are IP protocols. ICMP matches ICMPv6 too, and 0 matches any.
	Protos             []forward.Proto
	Src, Dst           []netip.Prefix
	SrcPorts, DstPorts []Range
	// Sizes are lengths of the IP packet, as an MTU counts them.
	Sizes []Range
}

// A Range is the ports or sizes from First to Last, both included.
type Range struct {
	First, Last uint16
}

func (f *Filter) matches(ip *packet.IP) bool {
	h := ip.Header()
	return matchesAny(f.Protos, h.Proto, coversProto) &&
		matchesAny(f.Src, h.Src, netip.Prefix.Contains) &&
		matchesAny(f.Dst, h.Dst, netip.Prefix.Contains) &&
		matchesAny(f.SrcPorts, h.SrcPort, Range.contains) &&
		matchesAny(f.DstPorts, h.DstPort, Range.contains) &&
		matchesAny(f.Sizes, uint16(ip.Length), Range.contains)
}

func matchesAny[Choice, Value any](choices []Choice, value Value, covers func(Choice, Value) bool) bool {
	return len(choices) == 0 || slices.ContainsFunc(choices, func(choice Choice) bool { return covers(choice, value) })
}

func coversProto(choice, proto forward.Proto) bool {
	return choice == 0 || choice == proto || choice == forward.ICMP && proto == forward.ICMPv6
}

func (r Range) contains(value uint16) bool { return r.First <= value && value <= r.Last }
