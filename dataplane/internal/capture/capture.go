// Package capture carries copies of frames from a worker to a reader, and never makes the worker wait.
package capture

import (
	"encoding/binary"
	"sync/atomic"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/topo/graph"
)

const ringSize = 16 << 20

// A record in the ring is a header with these fields, and then the bytes that were kept of the frame.
const (
	timeOffset      = 0
	directionOffset = 8
	sizeOffset      = 12
	keptOffset      = 14
	headerLen       = 16
)

// A Record is a frame that was captured.
type Record struct {
	// At is when the frame arrived, by the link model.
	At        clock.Ticks
	Direction graph.Direction
	// Size is the length of the whole frame, of which Data may hold only the start.
	Size int
	Data []byte
}

// A Ring has one writer and one reader. Its positions count bytes and never wrap.
type Ring struct {
	bytes   []byte
	snapLen int
	written atomic.Uint64 // written by the worker
	missed  atomic.Uint64 // written by the worker
	read    atomic.Uint64 // written by the reader
}

// NewRing returns a ring that keeps the first snapLen bytes of each frame.
func NewRing(snapLen int) *Ring {
	return &Ring{bytes: make([]byte, ringSize), snapLen: snapLen}
}

// Write copies a batch into the ring. Frames that do not fit are counted as missed.
func (r *Ring) Write(pool *buffer.Pool, direction graph.Direction, batch []buffer.Frame) {
	position := r.written.Load()
	limit := r.read.Load() + ringSize
	for _, f := range batch {
		kept := min(int(f.Size), r.snapLen)
		if position+headerLen+uint64(kept) > limit {
			r.missed.Add(1)
			continue
		}

		var header [headerLen]byte
		binary.NativeEndian.PutUint64(header[timeOffset:], uint64(f.At))
		binary.NativeEndian.PutUint32(header[directionOffset:], uint32(direction.Index()))
		binary.NativeEndian.PutUint16(header[sizeOffset:], f.Size)
		binary.NativeEndian.PutUint16(header[keptOffset:], uint16(kept))
		position = r.put(position, header[:])

		start := position
		for span := range pool.Spans(f) {
			data := pool.Bytes(span)[:min(kept, int(span.Length))]
			position = r.put(position, data)
			kept -= len(data)
		}

		// Only the copy gets the checksum that the wire would have, so that a capture does not change what is merged.
		if c, isPartial := pool.PartialChecksum(f); isPartial && c.FitsIn(int(position-start)) {
			var checksum [2]byte
			pool.PutChecksum(f, c, checksum[:])
			r.put(start+uint64(c.Start+c.Offset), checksum[:])
		}
	}
	r.written.Store(position)
}

// Read returns the records written since the last Read, and how many frames were missed in all.
func (r *Ring) Read() (records []Record, missed uint64) {
	position := r.read.Load()
	for end := r.written.Load(); position < end; {
		header := r.get(position, headerLen)
		data := r.get(position+headerLen, int(binary.NativeEndian.Uint16(header[keptOffset:])))
		records = append(records, Record{
			At:        clock.Ticks(binary.NativeEndian.Uint64(header[timeOffset:])),
			Direction: graph.DirectionAt(int(binary.NativeEndian.Uint32(header[directionOffset:]))),
			Size:      int(binary.NativeEndian.Uint16(header[sizeOffset:])),
			Data:      data,
		})
		position += headerLen + uint64(len(data))
	}
	r.read.Store(position)
	return records, r.missed.Load()
}

// put copies data to a position, and returns the position after it.
func (r *Ring) put(position uint64, data []byte) uint64 {
	beforeWrap := copy(r.bytes[position%ringSize:], data)
	copy(r.bytes, data[beforeWrap:])
	return position + uint64(len(data))
}

func (r *Ring) get(position uint64, length int) []byte {
	data := make([]byte, length)
	beforeWrap := copy(data, r.bytes[position%ringSize:])
	copy(data[beforeWrap:], r.bytes)
	return data
}
