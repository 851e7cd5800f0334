// Package port moves frames between a worker's link directions and the AF_XDP sockets of network interfaces.
// It adds and removes the headers of tunnels on the way.
package port

import (
	"net/netip"
	"slices"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/xsk"
)

// ReadSize is the most descriptors that one Read takes from a socket.
const ReadSize = 256

// A Device is a network interface that a switch port uses in place of a link in memory.
type Device interface {
	// Queues returns the number of receive queues. Each needs a socket.
	Queues() int
	// ZeroCopy reports whether any queue is in zero-copy mode, or may yet be opened in it.
	ZeroCopy() bool
	// Dropped counts the frames that the device itself had no room for, which no socket counts. It may be slow.
	Dropped() uint64
	// Open returns the socket of a queue, with the chunks in fill already on its fill ring.
	Open(queue int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (Socket, error)
}

// A Socket is one queue of a Device. See xsk.Socket for what the methods do.
type Socket interface {
	FD() int
	Fill(addrs []uint64)
	Receive(into []xsk.Desc) int
	Send(descs []xsk.Desc) bool
	Flush() (refused int, again bool)
	Completed(into []uint64) int
	Unsent() int
	Missed() (uint64, error)
}

// A Set is all ports of one worker.
type Set struct {
	Counters Counters

	pool      *buffer.Pool
	layout    Layout
	epoch     clock.Epoch
	tolerance clock.Ticks

	ports []*Port
	// unflushed are the ports with chunks on their TX or completion rings, or in between.
	unflushed []*Port
	// retryAt is when those ports are next flushed although they have no new frames.
	retryAt      clock.Ticks
	tunnels      map[tunnelID]*Tunnel
	tunnelCounts map[netip.Addr]*TunnelCount
	// tunnelCheckers is keyed by tunnelID.remote.
	tunnelCheckers map[uint32]*Checker

	// The ports take turns with this scratch space, so that it stays in the cache.
	rxDescs  [ReadSize]xsk.Desc
	rxFrames [ReadSize]buffer.Frame
	txDescs  [link.BatchSize * buffer.MaxSpans]xsk.Desc
}

// NewSet returns a set without ports. The pool must have the layout's regions. A frame that leaves more than
// the tolerance after its time counts as late.
func NewSet(pool *buffer.Pool, layout Layout, epoch clock.Epoch, tolerance clock.Ticks) *Set {
	return &Set{
		pool:           pool,
		layout:         layout,
		epoch:          epoch,
		tolerance:      tolerance,
		tunnels:        map[tunnelID]*Tunnel{},
		tunnelCounts:   map[netip.Addr]*TunnelCount{},
		tunnelCheckers: map[uint32]*Checker{},
	}
}

// A Port is a worker's socket on one queue of a device.
type Port struct {
	set    *Set
	socket Socket
	region *buffer.Region

	// in takes the frames that the port receives. On an underlay the tunnels take them, and in only counts drops.
	in         *link.Direction
	isUnderlay bool
	checker    *Checker // nil unless the port is on a cable that is checked
	// partial is the start of a jumbo frame whose last span has not arrived. Its Size is 0 if there is none.
	partial  buffer.Frame
	lastSpan buffer.Span // of partial
	rxChunks int         // in the fill and RX rings
	missed   uint64      // the kernel's count of frames without room, as last read

	// out counts the frames that the device refuses. It is nil in a port that only receives.
	out         *link.Direction
	txChunks    int  // in the TX and completion rings
	hasQueued   bool // whether the TX ring may hold frames
	isUnflushed bool // whether the port is in Set.unflushed
	// txFrames counts the frames that were ever put on the TX ring. uncounted has the numbers, from 0, of the test
	// frames among them that may still be there.
	txFrames  uint64
	uncounted []uint64
}

// Open adds the port for a queue of a device. It offers what it receives to in, or to the tunnels if the
// device is an underlay.
func (s *Set) Open(device Device, queue int, in *link.Direction, isUnderlay bool) (*Port, error) {
	p := &Port{
		set:        s,
		region:     &s.pool.Regions[len(s.ports)/s.layout.socketsPerRegion],
		in:         in,
		isUnderlay: isUnderlay,
		rxChunks:   s.layout.options.RXSize,
	}
	fill := slices.Clone(p.region.Take(p.rxChunks))

	var err error
	p.socket, err = device.Open(queue, &p.region.UMEM, s.layout.options, fill)
	if err != nil {
		return nil, err
	}
	s.ports = append(s.ports, p)
	return p, nil
}

// FD returns a file descriptor that is readable when the port has frames.
func (p *Port) FD() int { return p.socket.FD() }
