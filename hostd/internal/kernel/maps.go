// Package kernel is what hostd's components share of the host programs: their BPF maps and their clock.
package kernel

import "volur/bpf"

// Map is a BPF hash map whose keys are tuples. Package bpf has the real one, and package hostdtest one in memory.
// Each call is safe from any goroutine. A series of calls needs the lock of the component that writes the map.
type Map[V any] interface {
	Get(key bpf.Tuple) (value V, found bool)
	Has(key bpf.Tuple) bool
	// Put adds or replaces an entry. It fails if the map is full.
	Put(key bpf.Tuple, value V) error
	// Add is like Put, but also fails if the key is there already.
	Add(key bpf.Tuple, value V) error
	Delete(key bpf.Tuple)
	// Each visits every entry. The value is valid only during the visit.
	Each(visit func(key bpf.Tuple, value *V)) error
}

// ConnectionMaps are the maps that describe open connections. Their entries refer to each other, so hostd writes
// them only while it holds the connection lock (see package hostd).
type ConnectionMaps struct {
	// Flows has the host programs' record of each connection.
	Flows Map[bpf.Flow]
	// WaySets has the ways that the two ends of each connection have agreed on.
	WaySets Map[bpf.WaySet]
	// Aliases maps a tuple on the wire, which has a rewritten port, to the ports that the socket has.
	Aliases Map[bpf.Alias]
}

// WaySetOf returns the ways that are agreed for a flow, which may be none. It ignores a way set that an earlier
// connection with the same tuple has left behind, which it tells by the initial sequence number.
func (m ConnectionMaps) WaySetOf(tuple bpf.Tuple, flow *bpf.Flow) bpf.WaySet {
	if set, found := m.WaySets.Get(tuple); found && set.Isn == flow.Isn {
		return set
	}
	return bpf.WaySet{Isn: flow.Isn}
}
