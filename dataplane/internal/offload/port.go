// Package offload is the host port that takes and gives bursts of up to 64 KB, as a NIC with TSO and GRO does.
//
// The kernel's cost is per packet, so it falls with the size of a burst. The rest of the dataplane never sees one:
// receive.go splits bursts into wire-size frames, merge.go joins the frames that are due, and write.go sends them.
package offload

import (
	"volur/bpf"
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/port"
	"volur/dataplane/internal/uring"
	"volur/dataplane/packet"
)

// A Queue is one queue of a device with offloads. See tap.Queue for what the methods do.
type Queue interface {
	FD() int
	Peek() (next bpf.Arrival, ok bool)
	Read(buffers [][]byte) (length int, arrival int64)
	Write(buffers [][]byte) bool
	Missed() uint64
}

// Config is what a Set is made from.
type Config struct {
	Epoch clock.Epoch
	// MergeWindow is the most by which the times of a burst's segments may differ.
	MergeWindow clock.Ticks
	// ReadAhead is how far reading may run ahead of delivery. So a worker that is behind leaves its backlog in the
	// kernel, and the frames that it works on stay in the cache.
	ReadAhead clock.Ticks
	// Tolerance is how long after its time a frame may leave before it counts as late.
	Tolerance clock.Ticks
}

// A Set is all offloaded ports of one worker.
type Set struct {
	config   Config
	pool     *buffer.Pool
	counters *port.Counters

	ports []*Port
	// deliveredUpTo is the time up to which all frames had been delivered at the last Flush.
	deliveredUpTo clock.Ticks
	// unflushed are the ports that hold frames to send.
	unflushed    []*Port
	unusedBursts []*burst
	// ring is nil unless writes are batched. inRing has the bursts of its writes.
	ring   *uring.Ring
	inRing []*burst

	// The ports take turns with the scratch space below, so that it stays in the cache.
	virtio  [packet.VirtioLen]byte
	buffers [][]byte
	reader  reader
}

// NewSet returns a set without ports. It counts its frames together with those of the worker's other ports.
func NewSet(config Config, pool *buffer.Pool, counters *port.Counters) *Set {
	return &Set{config: config, pool: pool, counters: counters}
}

// A Port is a worker's queue of one device. It is the receiver of the link direction that leads to the device.
type Port struct {
	set     *Set
	queue   Queue
	in, out *link.Direction

	// lastBurst is the shape of the last burst that was read. The next is likely to have the same.
	lastBurst shape
	missed    uint64 // the queue's count, as last read
	// open has the bursts that frames may still join, oldest first, and at most one of each connection.
	open        []*burst
	isUnflushed bool
}

// Add adds a port that offers what it reads to in, and sends what arrives by out.
func (s *Set) Add(queue Queue, in, out *link.Direction) *Port {
	p := &Port{set: s, queue: queue, in: in, out: out}
	s.ports = append(s.ports, p)
	return p
}

// FD returns a file descriptor that is readable when the port has packets.
func (p *Port) FD() int { return p.queue.FD() }

// Sync brings the counters up to date with the kernel's.
func (s *Set) Sync() {
	for _, p := range s.ports {
		missed := p.queue.Missed()
		p.countLost(missed-p.missed, drop.RXRingFull)
		p.missed = missed
	}
}

// countLost counts frames that the host sent and that never got a chunk.
func (p *Port) countLost(frames uint64, reason drop.Reason) {
	p.set.counters.Received += frames
	p.in.Counters.Drops[reason] += frames
}
