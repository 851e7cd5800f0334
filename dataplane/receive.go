package dataplane

import (
	"encoding/binary"
	"math"
	"slices"

	"volur/bpf"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// receive puts a batch from a socket on its link. If more may be waiting, it returns the time up to
// which the socket has been read, else now.
func (w *worker) receive(e *endpoint, now ticks) (chunks int, readUpTo ticks) {
	descs := w.descs[:e.socket.Receive(w.descs[:])]
	if len(descs) == 0 {
		return 0, now
	}
	batch, readUpTo := w.assemble(e, descs), now
	w.counters.Received += uint64(len(batch))
	shortest := w.readStamps(batch, now)
	if len(descs) == len(w.descs) {
		readUpTo = min(now, batch[len(batch)-1].at)
	}
	e.lent -= len(descs)
	if shortest < bpf.StampLen+packet.EthernetLen {
		batch = w.dropRunts(e.in, batch)
	}
	batch = w.refill(e, batch)
	if e.isUnderlay {
		w.unwrap(e, batch)
	} else if len(batch) > 0 {
		w.offer(e.in, batch)
	}
	return len(descs), readUpTo
}

// assemble turns descriptors into frames. The start of a jumbo frame may have to wait for the next batch.
func (w *worker) assemble(e *endpoint, descs []xsk.Desc) []frame {
	batch := w.received[:len(descs)]
	base := e.region.base
	options := uint32(0)
	for i := range descs {
		desc, f := &descs[i], &batch[i]
		f.position = base + uint32(desc.Addr)
		f.length = uint16(desc.Len)
		f.size = uint16(desc.Len)
		options |= desc.Options
	}
	if options&xsk.Continued == 0 && e.partial.size == 0 {
		return batch
	}
	whole := batch[:0]
	for i, f := range batch {
		if e.partial.size == 0 {
			e.partial = f
		} else {
			w.chunkOf(e.lastPart).next = f.first()
			e.partial.size += f.size
		}
		e.lastPart = f.first()
		if descs[i].Options&xsk.Continued == 0 {
			whole, e.partial = append(whole, e.partial), frame{}
		}
	}
	return whole
}

// readStamps takes off each frame the time of its arrival. Not every driver lets XDP add one.
// It returns the length that the shortest had.
// This is the first touch of bytes that another core wrote, so the loop is kept short: the misses overlap.
func (w *worker) readStamps(batch []frame, now ticks) (shortest uint16) {
	stamps, memory := w.epoch.stampsAround(now), w.memory
	shortest = math.MaxUint16
	for i := range batch {
		f := &batch[i]
		f.at, shortest = now, min(shortest, f.length)
		if stamp := binary.LittleEndian.Uint64(headAt(memory, *f)[:]); uint16(stamp) == bpf.StampMark && f.length >= bpf.StampLen {
			*f = frame{stamps.timeOf(stamp), f.position + bpf.StampLen, f.length - bpf.StampLen, f.size - bpf.StampLen}
		}
	}
	return shortest
}

func (w *worker) dropRunts(in *lane, batch []frame) []frame {
	return slices.DeleteFunc(batch, func(f frame) bool {
		if f.length < packet.EthernetLen {
			w.drop(in, f, Malformed)
		}
		return f.length < packet.EthernetLen
	})
}

// refill gives the fill ring as many chunks as were received, so that it never runs low. If the
// region has too few, the batch moves to the overflow region to free its own. It returns what is left of it.
func (w *worker) refill(e *endpoint, batch []frame) []frame {
	r, wanted := e.region, e.ringSize-e.lent
	if len(r.free) < r.reserve+wanted {
		batch = w.moveAll(e.in, batch, w.overflow)
	}
	wanted = min(wanted, len(r.free))
	e.socket.Fill(r.take(wanted))
	e.lent += wanted
	return batch
}

// moveAll copies into a region the frames that lie elsewhere, and returns those for which there was room.
func (w *worker) moveAll(l *lane, batch []frame, r *region) []frame {
	kept := batch[:0]
	for _, f := range batch {
		if r.holds(f) {
			kept = append(kept, f)
		} else if copied, hadRoom := w.clone(f, r); hadRoom {
			kept = append(kept, copied)
			w.release(f)
		} else {
			w.drop(l, f, NoBuffer)
		}
	}
	return kept
}
