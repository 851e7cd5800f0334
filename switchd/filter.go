package switchd

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"

	"volur/dataplane"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
)

const matchExample = "proto=tcp,dport=80,443"

// A fieldReader adds one value to a field of a filter.
type fieldReader func(value string) error

// parseFilter reads a fault's match, such as "proto=tcp,dst=h7,h9,dport=5000-5999". A value with no "=" continues the
// field before it.
func parseFilter(t *graph.Topology, text string) (*dataplane.Filter, error) {
	filter := new(dataplane.Filter)
	readers := fieldReaders(t, filter)
	var field string
	seen := map[string]bool{}
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		key, value, startsField := strings.Cut(item, "=")
		if !startsField {
			if err := continueField(field, readers[field], item); err != nil {
				return nil, err
			}
			continue
		}

		field = strings.ToLower(strings.TrimSpace(key))
		switch {
		case readers[field] == nil:
			return nil, input.Unknown("field to match", field, slices.Sorted(maps.Keys(readers)))
		case seen[field]:
			return nil, input.Errorf("the match has %s twice: give each field once, and list its values, as in %s",
				field, matchExample)
		}
		seen[field] = true
		if err := readers[field](strings.TrimSpace(value)); err != nil {
			return nil, err
		}
	}
	return filter, nil
}

// continueField reads an item that has no "=". If it is bad, it is as likely a mistyped field as a mistyped value.
func continueField(field string, read fieldReader, item string) error {
	if read == nil || item == "" {
		return input.Errorf("cannot read %q in the match: write fields and their values, as in %s", item, matchExample)
	}
	if err := read(item); err != nil {
		return input.Errorf(`cannot read %q in the match: a new field needs "=", as in %s. If it is another %s: %w`,
			item, matchExample, field, err)
	}
	return nil
}

func fieldReaders(t *graph.Topology, filter *dataplane.Filter) map[string]fieldReader {
	return map[string]fieldReader{
		"proto": protoReader(&filter.Protos),
		"src":   prefixReader(&filter.Src, t),
		"dst":   prefixReader(&filter.Dst, t),
		"sport": rangeReader(&filter.SrcPorts, "port", 1),
		"dport": rangeReader(&filter.DstPorts, "port", 1),
		"size":  rangeReader(&filter.Sizes, "size", 0),
	}
}

func protoReader(protos *[]forward.Proto) fieldReader {
	return func(value string) error {
		proto, err := forward.ParseProto(value)
		*protos = append(*protos, proto)
		return err
	}
}

func prefixReader(prefixes *[]netip.Prefix, t *graph.Topology) fieldReader {
	return func(value string) error {
		if host, err := t.Host(value); err == nil {
			*prefixes = append(*prefixes, t.HostPrefixes(host)...)
			return nil
		}
		more, err := parsePrefixes(t, value)
		*prefixes = append(*prefixes, more...)
		return err
	}
}

// rangeReader returns a reader of one number, or of a range such as "5000-5999". Errors call the number what.
func rangeReader(ranges *[]dataplane.Range, what string, lowest uint16) fieldReader {
	return func(value string) error {
		firstText, lastText, isRange := strings.Cut(value, "-")
		if !isRange {
			lastText = firstText
		}
		first, err := units.ParseInt(what, firstText, lowest, math.MaxUint16)
		if err != nil {
			return err
		}
		last, err := units.ParseInt(what, lastText, first, math.MaxUint16)
		*ranges = append(*ranges, dataplane.Range{First: first, Last: last})
		return err
	}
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
