package switchd

import (
	"math"
	"net/netip"
	"strings"

	"volur/dataplane"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
)

// parseFilter reads a fault's match, such as "proto=tcp,dst=h7,dport=5000-5999".
func parseFilter(t *graph.Topology, text string) (*dataplane.Filter, error) {
	filter := new(dataplane.Filter)
	seen := map[string]bool{}
	for condition := range strings.SplitSeq(text, ",") {
		key, value, isPair := strings.Cut(condition, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		value = strings.TrimSpace(value)

		var err error
		switch {
		case !isPair || seen[key]:
			err = input.Errorf("cannot read %q in the match: "+
				"give each field once, like proto=tcp,dport=5201", condition)
		case key == "proto":
			filter.Proto, err = forward.ParseProto(value)
		case key == "src":
			filter.Src, err = parsePrefixes(t, value)
		case key == "dst":
			filter.Dst, err = parsePrefixes(t, value)
		case key == "sport":
			filter.SrcPort, err = parsePortRange(value)
		case key == "dport":
			filter.DstPort, err = parsePortRange(value)
		default:
			err = input.Unknown("field to match", key, []string{"proto", "src", "dst", "sport", "dport"})
		}
		if err != nil {
			return nil, err
		}
		seen[key] = true
	}
	return filter, nil
}

// parsePrefixes returns the prefixes that text stands for. The text is a host, a switch (which includes its hosts),
// an address or a prefix.
func parsePrefixes(t *graph.Topology, text string) ([]netip.Prefix, error) {
	node, nodeErr := t.Node(text)
	switch {
	case nodeErr == nil && node.IsHost:
		return t.HostAddrs(node.Index).Exact(), nil
	case nodeErr == nil:
		return t.Block(node.Index), nil
	}

	if prefix, err := netip.ParsePrefix(text); err == nil {
		return []netip.Prefix{prefix.Masked()}, nil
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return []netip.Prefix{netip.PrefixFrom(addr, addr.BitLen())}, nil
	}
	return nil, nodeErr
}

// parsePortRange reads one port, or a range such as "5000-5999".
func parsePortRange(text string) (ports dataplane.PortRange, err error) {
	first, last, isRange := strings.Cut(text, "-")
	if !isRange {
		last = first
	}
	ports.First, err = units.ParseInt[uint16]("port", first, 1, math.MaxUint16)
	if err == nil {
		ports.Last, err = units.ParseInt("port", last, ports.First, math.MaxUint16)
	}
	return ports, err
}
