package dataplane

import (
	"encoding/binary"

	"volur/internal/bpf"
	"volur/internal/dataplane/packet"
	"volur/internal/dataplane/xsk"
)

// receive puts a batch from a socket on its link. If more may be waiting, it returns the time up to
// which the socket has been read, else now.
func (w *worker) receive(e *endpoint, now ticks) (frames int, readUpTo ticks) {
	descs := w.descs[:e.socket.Receive(w.descs[:])]
	if len(descs) == 0 {
		return 0, now
	}
	r, arrival := &w.regions[e.region], now
	w.refill = w.refill[:0]
	for _, desc := range descs {
		id := w.accept(e, r.base+desc.Addr, desc)
		if id == noFrame {
			continue
		}
		arrival = w.arrivalOf(id, now)
		w.frames[id].at = arrival
		w.counters.Received++
		if id = w.replace(e, r, id); id != noFrame {
			w.offer(e.in, id)
		}
	}
	e.lent += len(w.refill) - len(descs)
	e.socket.Fill(w.refill)
	if len(descs) < len(w.descs) {
		return len(descs), now
	}
	return len(descs), min(arrival, now)
}

// accept takes over a received chunk. It returns the frame once that is whole, and else noFrame.
func (w *worker) accept(e *endpoint, position uint64, desc xsk.Desc) frameID {
	id := w.chunkAt(position)
	f := &w.frames[id]
	f.offset, f.length, f.size = uint16(position-w.chunkStart(id)), uint16(desc.Len), uint16(desc.Len)
	if e.partial == noFrame && desc.Options&xsk.Continued == 0 {
		return id
	}
	first := e.partial
	if first == noFrame {
		first = id
	} else {
		last := first
		for w.frames[last].more != noFrame {
			last = w.frames[last].more
		}
		w.frames[last].more = id
		w.frames[first].size += f.length
	}
	if e.partial = first; desc.Options&xsk.Continued != 0 {
		return noFrame
	}
	e.partial = noFrame
	return first
}

// arrivalOf takes the stamp off a frame and returns its time. Not every driver lets XDP add one.
func (w *worker) arrivalOf(id frameID, now ticks) ticks {
	data := w.bytes(id)
	if len(data) < bpf.StampLen || binary.LittleEndian.Uint16(data) != bpf.StampMark {
		return now
	}
	f := &w.frames[id]
	f.offset, f.length, f.size = f.offset+bpf.StampLen, f.length-bpf.StampLen, f.size-bpf.StampLen
	return w.epoch.fromStamp(binary.LittleEndian.Uint64(data), now)
}

// replace lines up chunks for the fill ring in place of a frame's, so that the ring never runs low.
// If the region has too few, the frame moves to the overflow region. It returns the frame, or
// noFrame if that was dropped.
func (w *worker) replace(e *endpoint, r *region, id frameID) frameID {
	chunks := w.chunksIn(id)
	switch {
	case w.frames[id].length < packet.EthernetLen:
		w.drop(e.in, id, Malformed)
		id = noFrame
	case len(r.free) < r.reserve+chunks:
		moved := w.clone(id, overflow)
		if w.release(id); moved == noFrame {
			e.in.counters.Drops[NoBuffer]++
		}
		id = moved
	}
	for range chunks {
		w.refill = append(w.refill, w.chunkStart(r.take())-r.base)
	}
	return id
}
