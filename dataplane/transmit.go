package dataplane

import (
	"slices"

	"volur/dataplane/xsk"
)

// transmit queues a batch on the device that its lane ends at.
func (w *worker) transmit(l *lane, batch []frame, now ticks) {
	e := l.toDevice
	w.noteLateness(batch, now)
	if l.tunnel != nil && l.tunnel.outer.Len() == 0 {
		w.dropAll(l, batch, Underlay)
		return
	} else if l.tunnel != nil {
		batch = w.wrap(l, batch)
	}
	descs, plain := w.describePlain(e.region, batch)
	if !plain {
		w.makeRoom(e.region, len(batch))
		batch = w.moveAll(l, batch, e.region)
		descs = w.describe(e.region, batch)
	}
	if !w.send(e, descs) {
		w.dropAll(l, batch, TXRingFull)
		return
	}
	w.counters.Sent += uint64(len(batch))
	e.sending += len(descs)
	if l.tunnel != nil {
		l.tunnel.count.Sent += uint64(len(batch))
	}
	if !e.waitsToFlush {
		e.waitsToFlush, w.toFlush = true, append(w.toFlush, e)
	}
}

// describePlain is describe for frames that each lie in one chunk of the region, and reports whether all do.
func (w *worker) describePlain(r *region, batch []frame) (_ []xsk.Desc, plain bool) {
	descs := w.outgoing[:len(batch)]
	base := r.base
	size := uint32(len(r.umem.Bytes))
	for i, f := range batch {
		if f.position-base >= size || f.isJumbo() {
			return nil, false
		}
		descs[i] = xsk.Desc{Addr: uint64(f.position - base), Len: uint32(f.length)}
	}
	return descs, true
}

func (w *worker) describe(r *region, batch []frame) []xsk.Desc {
	descs := w.outgoing[:0]
	for _, f := range batch {
		for pt := range w.parts(f) {
			descs = append(descs, xsk.Desc{Addr: uint64(pt.position - r.base), Len: uint32(pt.length), Options: xsk.Continued})
		}
		descs[len(descs)-1].Options = 0
	}
	return descs
}

// makeRoom has a region's sockets send what they hold, if it may lack the chunks for that many frames.
func (w *worker) makeRoom(r *region, frames int) {
	for i := 0; i < len(w.toFlush) && len(r.free) < frames*mostChunks; i++ {
		if w.toFlush[i].region == r {
			w.flush(w.toFlush[i])
		}
	}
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
	free := e.region.free
	completed := e.socket.Completed(free[len(free):cap(free)])
	e.region.free = free[:len(free)+completed]
	e.sending = e.sending - completed
	return again
}
