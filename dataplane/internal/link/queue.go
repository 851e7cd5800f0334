package link

import (
	"sync/atomic"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
)

// transmit runs a batch through the queue and the transmitter. It returns the frames that are not dropped,
// each with the time at which its last bit leaves.
func (d *Direction) transmit(batch []buffer.Frame) []buffer.Frame {
	m := &d.model
	kept := batch[:0]
	for _, f := range batch {
		m.lastOffer = max(m.lastOffer, f.At)
		backlog := m.idleAt - m.lastOffer
		wait := max(backlog, 0)
		transmission := m.transmissionTime(f.Size)

		if wait+transmission > m.queueLimit {
			d.Drop(f, drop.QueueFull)
			continue
		}
		if !d.signalCongestion(f, backlog) {
			continue
		}
		m.idleAt = m.lastOffer + wait + transmission
		d.Counters.longestWait = max(d.Counters.longestWait, wait)
		d.Counters.backlogArea += backlogArea(wait, transmission)
		f.At = m.idleAt
		kept = append(kept, f)
	}
	return kept
}

// signalCongestion marks a frame if the queue calls for it. RED drops a frame that cannot be marked, and then
// the result is false. A negative backlog is the time for which the link has been idle.
func (d *Direction) signalCongestion(f buffer.Frame, backlog clock.Ticks) (kept bool) {
	m := &d.model
	chosenByRED := m.red != nil && m.red.chooses(backlog, m)
	if !chosenByRED && backlog <= m.markThreshold {
		return true
	}
	if d.pool.Headers(f).MarkCongested() {
		d.Counters.Marked++
		return true
	}
	if chosenByRED {
		d.Drop(f, drop.RED)
	}
	return !chosenByRED
}

// transmitUncongested is the fast path for a simple model. It does the work of transmit, Counters.addFrames and
// propagate in one loop, for as long as the queue is too short to mark or drop. It returns the number of frames
// that it handled. Without this loop, BenchmarkHop in package bench takes a quarter longer.
func (d *Direction) transmitUncongested(batch []buffer.Frame) (count int) {
	m := &d.model
	if m.lastArrival > max(batch[0].At, m.idleAt)+m.delay {
		return 0 // The delay has just been shortened, and these frames must not overtake earlier ones.
	}

	lastOffer := m.lastOffer
	idleAt := m.idleAt
	bytes := d.Counters.Bytes
	area := d.Counters.backlogArea
	// longestWait never exceeds safeWait, so for most frames one comparison serves for both.
	longestWait := min(d.Counters.longestWait, m.safeWait)
	for ; count < len(batch); count++ {
		f := &batch[count]
		lastOffer = max(lastOffer, f.At)
		idleAt = max(idleAt, lastOffer)
		if wait := idleAt - lastOffer; wait > longestWait {
			if wait > m.safeWait {
				break
			}
			longestWait = wait
		}
		transmission := m.transmissionTime(f.Size)
		area += backlogArea(idleAt-lastOffer, transmission)
		idleAt += transmission
		bytes += uint64(f.Size)
		f.At = idleAt + m.delay
	}
	if count == 0 {
		return 0
	}

	m.lastOffer = lastOffer
	m.idleAt = idleAt
	m.lastArrival = batch[count-1].At
	d.Counters.Frames += uint64(count)
	d.Counters.Bytes = bytes
	d.Counters.backlogArea = area
	d.Counters.longestWait = max(longestWait, d.Counters.longestWait)
	return count
}

// A SharedTransmitter is the state of a direction that all workers write. It fills a cache line.
type SharedTransmitter struct {
	lastOffer, idleAt atomic.Int64
	_                 [48]byte
}

// sharing is one worker's access to a SharedTransmitter.
type sharing struct {
	*SharedTransmitter
	// isOwner is set in the one worker that adjusts the shared state when the rate changes.
	isOwner   bool
	tolerance clock.Ticks
}

// transmitShared is transmit for a direction that other workers feed too. The batch claims its time on the
// transmitter with one compare-and-swap.
func (d *Direction) transmitShared(batch []buffer.Frame) []buffer.Frame {
	m := &d.model
	shared := m.shared
	seen := shared.idleAt.Load()
	m.idleAt = clock.Ticks(seen)
	m.lastOffer = clock.Ticks(shared.lastOffer.Load())
	for i := 0; i < len(batch) && m.lastOffer-batch[i].At > shared.tolerance; i++ {
		d.Counters.Late++
	}

	batch = d.transmit(batch)
	if len(batch) == 0 {
		return batch
	}

	shared.lastOffer.Store(int64(m.lastOffer))
	for !shared.idleAt.CompareAndSwap(seen, int64(m.idleAt)) {
		// Another worker got in first, so the batch goes behind its frames.
		seen = shared.idleAt.Load()
		m.idleAt = clock.Ticks(seen)
		for i := range batch {
			m.idleAt = max(batch[i].At, m.idleAt+m.transmissionTime(batch[i].Size))
			batch[i].At = m.idleAt
		}
	}
	return batch
}
