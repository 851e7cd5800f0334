package dataplane

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"volur/topo/graph"
)

const (
	tapRingSize     = 16 << 20
	tapRecordHeader = 8 + 4 + 2 + 2 // time, direction, size, bytes kept
)

// Tap copies the frames that arrive at the far end of some directions.
type Tap struct {
	plane      *Plane
	directions []graph.Direction
	rings      []*tapRing // by worker
	epoch      epoch
}

// Tapped is a frame that a Tap saw.
type Tapped struct {
	// At is its arrival by the link model.
	At        time.Time
	Direction graph.Direction
	Size      int
	Data      []byte
}

// A tapRing carries records from a worker to a reader, and never makes the worker wait.
type tapRing struct {
	bytes   []byte
	snapLen int
	written atomic.Uint64 // by the worker
	missed  atomic.Uint64 // by the worker
	read    atomic.Uint64 // by the reader
}

// Tap starts copying the first snapLen bytes of each frame.
func (p *Plane) Tap(directions []graph.Direction, snapLen int) *Tap {
	t := &Tap{plane: p, directions: directions}
	for range p.config.Workers {
		t.rings = append(t.rings, &tapRing{bytes: make([]byte, tapRingSize), snapLen: snapLen})
	}
	p.onEachWorker(func(w *worker) {
		t.epoch = w.epoch
		for _, d := range directions {
			l := cmp.Or(w.tappedAt[d], &w.lanes[d.Index()])
			l.taps = append(l.taps, t.rings[w.index])
		}
	})
	return t
}

// Close stops copying. What was copied can still be read.
func (t *Tap) Close() {
	t.plane.onEachWorker(func(w *worker) {
		for _, d := range t.directions {
			l := cmp.Or(w.tappedAt[d], &w.lanes[d.Index()])
			l.taps = slices.DeleteFunc(l.taps, func(r *tapRing) bool { return r == t.rings[w.index] })
		}
	})
}

func (r *tapRing) record(w *worker, l *lane, batch []frame) {
	position := r.written.Load()
	limit := r.read.Load() + tapRingSize
	for _, f := range batch {
		kept := min(int(f.size), r.snapLen)
		if position+tapRecordHeader+uint64(kept) > limit {
			r.missed.Add(1)
			continue
		}
		header := binary.NativeEndian.AppendUint64(w.scratch[:0], uint64(f.at))
		header = binary.NativeEndian.AppendUint32(header, uint32(l.direction.Index()))
		position = r.put(position, binary.NativeEndian.AppendUint32(header, uint32(f.size)<<16|uint32(kept)))
		for pt := range w.parts(f) {
			data := w.bytes(pt)[:min(kept, int(pt.length))]
			position, kept = r.put(position, data), kept-len(data)
		}
	}
	r.written.Store(position)
}

func (r *tapRing) put(position uint64, data []byte) uint64 {
	copy(r.bytes, data[copy(r.bytes[position%tapRingSize:], data):])
	return position + uint64(len(data))
}

func (r *tapRing) get(position uint64, length int) ([]byte, uint64) {
	data := make([]byte, length)
	copy(data[copy(data, r.bytes[position%tapRingSize:]):], r.bytes)
	return data, position + uint64(length)
}

// Read returns the frames copied since the last Read, in order of time, and how many were missed in all.
func (t *Tap) Read() (frames []Tapped, missed uint64) {
	for _, r := range t.rings {
		position := r.read.Load()
		for end := r.written.Load(); position < end; {
			header, next := r.get(position, tapRecordHeader)
			lengths := binary.NativeEndian.Uint32(header[12:])
			frame := Tapped{
				At:        t.epoch.start.Add(ticks(binary.NativeEndian.Uint64(header)).duration()),
				Direction: graph.DirectionAt(int(binary.NativeEndian.Uint32(header[8:]))), Size: int(lengths >> 16),
			}
			frame.Data, position = r.get(next, int(lengths&0xffff))
			frames = append(frames, frame)
		}
		r.read.Store(position)
		missed += r.missed.Load()
	}
	slices.SortStableFunc(frames, func(a, b Tapped) int { return a.At.Compare(b.At) })
	return frames, missed
}
