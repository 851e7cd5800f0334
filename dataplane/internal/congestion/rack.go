package congestion

import (
	"math/bits"

	"volur/topo/balance"
)

// pathMask keeps a path's number in range, which also saves the compiler a bounds check.
const pathMask = balance.MaxPaths - 1

// pathMetrics is what a ToR knows of the two paths that have one number, to and from a remote rack.
type pathMetrics struct {
	// outbound was reported by the remote ToR.
	outbound agingMetric
	// inbound came in the tags of packets from the remote rack, and is to be reported back to it.
	inbound agingMetric
}

// A RemoteRack is what one worker knows, at one ToR, of the paths to and from another rack.
// The zero value has no paths.
type RemoteRack struct {
	// Routed is the set of paths to the rack that routes allow.
	Routed uint64

	metrics []pathMetrics // by path, and shared by all workers
	// unreported is the set of inbound paths whose metric has changed since it was last reported.
	unreported uint64
	nextReport int // the path whose turn it is
	index      int // of the remote ToR's switch
	uplinks    []uplink
}

// An uplink is a port of the local ToR, with the set of paths to the remote rack that begin there.
type uplink struct {
	port  int32
	load  *Load
	paths uint64
}

// NewRemoteRack returns one ToR's view of another. Both are given by the index of their switch.
func (s *Shared) NewRemoteRack(local, remote int) RemoteRack {
	return RemoteRack{index: remote, metrics: s.metrics[rackPair{local, remote}]}
}

// AddUplink adds a port of the local ToR, with the set of paths to the rack that begin there.
func (r *RemoteRack) AddUplink(port int, load *Load, paths uint64) {
	r.uplinks = append(r.uplinks, uplink{port: int32(port), load: load, paths: paths})
}

// Index returns the index of the remote ToR's switch.
func (r *RemoteRack) Index() int { return r.index }

// Paths returns the number of shortest paths to the rack.
func (r *RemoteRack) Paths() int { return len(r.metrics) }

// RecordInbound stores the metric that a packet from the rack has gathered on its path.
func (r *RemoteRack) RecordInbound(m *Meter, path, metric uint8) {
	if int(path) < len(r.metrics) && m.write(&r.metrics[path].inbound, metric) {
		r.unreported |= 1 << (path & pathMask)
	}
}

// RecordOutbound stores the metric that the remote ToR has reported for a path to it.
func (r *RemoteRack) RecordOutbound(m *Meter, path, metric uint8) {
	if int(path) < len(r.metrics) {
		m.write(&r.metrics[path].outbound, metric)
	}
}

// NextToReport returns the inbound path that the next packet to the rack reports on. The paths take turns,
// but while any has changed, those that have not are passed over.
func (r *RemoteRack) NextToReport() int {
	path := r.nextReport
	if r.unreported != 0 {
		path = (path + bits.TrailingZeros64(bits.RotateLeft64(r.unreported, -path))) & pathMask
		r.unreported &^= 1 << path
	}
	// This wraps to 0 without a branch, which would be mispredicted once a cycle.
	r.nextReport = (path + 1) & ((path + 1 - len(r.metrics)) >> 63)
	return path
}

// Inbound returns the metric of a path from the rack.
func (r *RemoteRack) Inbound(m *Meter, path int) uint8 { return m.read(&r.metrics[path].inbound) }

// congestionOf returns the higher of a path's reported metric and that of its first link.
func (r *RemoteRack) congestionOf(m *Meter, up *uplink, path int) int {
	return int(max(up.load.Metric, m.read(&r.metrics[path].outbound)))
}
