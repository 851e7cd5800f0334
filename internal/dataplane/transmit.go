package dataplane

import (
	"slices"

	"volur/internal/dataplane/xsk"
)

// transmit queues a batch on the device that its lane ends at.
func (w *worker) transmit(l *lane, batch []frameID, now ticks) {
	e, descs, kept := l.toDevice, w.outgoing[:0], batch[:0]
	base := w.regions[e.region].base
	for _, id := range batch {
		w.noteLateness(now - w.frames[id].at)
		if w.frames[id].region != e.region {
			if id = w.moveTo(e, id); id == noFrame {
				continue
			}
		}
		kept = append(kept, id)
		for ; id != noFrame; id = w.frames[id].more {
			f := &w.frames[id]
			desc := xsk.Desc{Addr: w.chunkStart(id) - base + uint64(f.offset), Len: uint32(f.length)}
			if f.more != noFrame {
				desc.Options = xsk.Continued
			}
			descs = append(descs, desc)
		}
	}
	if !w.send(e, descs) {
		for _, id := range kept {
			w.drop(l, id, TXRingFull)
		}
		return
	}
	w.counters.Sent += uint64(len(kept))
	e.sending += len(descs)
	if !e.waitsToFlush {
		e.waitsToFlush, w.toFlush = true, append(w.toFlush, e)
	}
}

// moveTo copies a frame into the memory that a socket can send from, or drops it and returns noFrame.
func (w *worker) moveTo(e *endpoint, id frameID) frameID {
	moved := w.clone(id, e.region)
	if moved == noFrame {
		for _, other := range w.endpoints {
			if other.region == e.region {
				w.flush(other)
			}
		}
		if moved = w.clone(id, e.region); moved == noFrame {
			e.out.counters.Drops[NoBuffer]++
		}
	}
	w.release(id)
	return moved
}

func (w *worker) send(e *endpoint, descs []xsk.Desc) bool {
	if e.socket.Send(descs) {
		return true
	}
	w.flush(e)
	return e.socket.Send(descs)
}

// flushAll kicks each socket once a round, however little it has: waiting for a full batch would
// stall a handshake.
func (w *worker) flushAll() {
	w.toFlush = slices.DeleteFunc(w.toFlush, func(e *endpoint) bool {
		e.waitsToFlush = w.flush(e)
		return !e.waitsToFlush
	})
}

func (w *worker) flush(e *endpoint) (again bool) {
	if e.sending == 0 {
		return false
	}
	refused, again := e.socket.Flush()
	if refused > 0 {
		reason := TXRefused
		if e.out.down {
			reason = LinkDown
		}
		e.out.counters.Drops[reason] += uint64(refused)
		w.counters.Sent -= uint64(refused)
	}
	base := w.regions[e.region].base
	for count := len(w.completed); count == len(w.completed); {
		count = e.socket.Completed(w.completed[:])
		e.sending -= count
		for _, addr := range w.completed[:count] {
			id := w.chunkAt(base + addr)
			w.frames[id].more = noFrame // each chunk of a jumbo frame comes back alone
			w.release(id)
		}
	}
	return again
}
