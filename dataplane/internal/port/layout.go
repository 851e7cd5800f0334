package port

import (
	"math/bits"

	"volur/bpf"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

const (
	// Up to maxInOneRegion sockets all share a region, and so copy nothing. More share in groups of groupSize.
	maxInOneRegion = 8
	groupSize      = 4

	// rxBudget is the number of chunks in the RX rings of all workers, unless that leaves each ring too few.
	rxBudget  = 1 << 16
	minRXRing = 256
	maxRXRing = 4096
	txRing    = 512

	// queueBudget is the number of chunks that a worker's regions have beyond their RX rings. With few sockets
	// they hold the links' queues, so that a NIC stays zero-copy.
	queueBudget    = 1 << 13
	minQueueChunks = 2 * link.BatchSize * buffer.MaxSpans
	overflowChunks = 1 << 17
)

// Needs is what a Layout must provide for.
type Needs struct {
	// Sockets counts this worker's sockets, and AllSockets those of all workers.
	Sockets, AllSockets int
	// MTU is the largest that any device sees, with a tunnel's headers included.
	MTU         int
	MultiBuffer bool
	BusyPoll    bool
	// ZeroCopy says that some device may be in zero-copy mode.
	ZeroCopy bool
}

// A Layout is how one worker's memory is divided among its sockets.
type Layout struct {
	chunkSize        int
	regionSizes      []int // in chunks
	socketsPerRegion int
	// txReserve is the number of chunks that each region keeps free for frames that are copied in to be sent.
	txReserve int
	options   xsk.Options
}

// NewLayout sizes a worker's chunks, rings and regions.
func NewLayout(needs Needs) Layout {
	frameSize := bpf.StampLen + packet.EthernetLen + needs.MTU
	l := Layout{chunkSize: xsk.ChunkSize(frameSize, needs.ZeroCopy), socketsPerRegion: groupSize}
	if needs.Sockets == 0 {
		return l
	}
	if needs.Sockets <= maxInOneRegion {
		l.socketsPerRegion = needs.Sockets
	}

	rxRing := min(maxRXRing, max(minRXRing, roundDownToPowerOfTwo(rxBudget/needs.AllSockets)))
	l.options = xsk.Options{RXSize: rxRing, TXSize: txRing, MultiBuffer: needs.MultiBuffer, BusyPoll: needs.BusyPoll}

	// A multiple of 64 chunks keeps each region aligned to a page.
	regions := (needs.Sockets + l.socketsPerRegion - 1) / l.socketsPerRegion
	queueChunks := max(minQueueChunks, queueBudget/regions&^63)
	l.txReserve = min(queueChunks/2, 2*txRing)
	for left := needs.Sockets; left > 0; left -= l.socketsPerRegion {
		l.regionSizes = append(l.regionSizes, min(left, l.socketsPerRegion)*rxRing+queueChunks)
	}
	return l
}

func roundDownToPowerOfTwo(n int) int { return 1 << bits.Len(uint(n)) / 2 }

// NewPool maps the memory that the layout describes.
func (l Layout) NewPool() (*buffer.Pool, error) {
	return buffer.NewPool(l.chunkSize, overflowChunks, l.regionSizes)
}
