package control

import (
	"errors"
	"net/netip"
	"strings"

	"volur/topo/forward"
)

// Match selects packets by their source and destination. A port of 0 matches every port.
type Match struct {
	From, To netip.AddrPort
}

// MarshalText writes From and To with a space between them, so that a Match can be a key in JSON.
func (m Match) MarshalText() ([]byte, error) {
	return []byte(m.From.String() + " " + m.To.String()), nil
}

// UnmarshalText reads what MarshalText writes.
func (m *Match) UnmarshalText(text []byte) error {
	from, to, _ := strings.Cut(string(text), " ")
	return errors.Join(m.From.UnmarshalText([]byte(from)), m.To.UnmarshalText([]byte(to)))
}

// Labelling says which MPLS labels the hosts put on which packets.
type Labelling map[Match]forward.Labels

// Apply returns a header with the labels that its host puts on it. Like bpf/stitch.c, it looks first for a stitch for
// the destination port, then for one for the source port, and then for one for all ports.
func (l Labelling) Apply(header forward.Header) forward.Header {
	if len(l) == 0 {
		return header
	}

	lookups := []struct{ srcPort, dstPort uint16 }{
		{0, header.DstPort},
		{header.SrcPort, 0},
		{0, 0},
	}
	if !forward.HasPorts(header.Proto) {
		lookups = lookups[2:]
	}

	for _, lookup := range lookups {
		match := Match{
			From: netip.AddrPortFrom(header.Src, lookup.srcPort),
			To:   netip.AddrPortFrom(header.Dst, lookup.dstPort),
		}
		if labels, found := l[match]; found {
			header.Labels = labels
			break
		}
	}
	return header
}
