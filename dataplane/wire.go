package dataplane

import (
	"math/rand/v2"
	"sync/atomic"

	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/topo/graph"
)

// A wire is the link model of one lane. It computes when each frame departs from when the frame
// came, never from the clock, so a worker that runs late loses no capacity and invents no queue.
// Queue lengths are kept as the time that they take to drain.
type wire struct {
	byteTime  float64 // ticks; 0 is unlimited
	delay     ticks
	jitter    ticks
	buffer    ticks
	markAbove ticks
	red       *earlyDetection
	plain     bool  // no RED, no jitter, and one worker
	calmUpTo  ticks // the wait up to which no frame is marked or dropped

	lastOffer   ticks // a frame offered for earlier than this waits for it, lest that look like a queue
	freeAt      ticks // when the last frame has been sent
	lastArrival ticks
	// shared takes the place of lastOffer and freeAt when several workers feed the link.
	shared *sharedWire
	random rand.PCG
}

const largestFrame = graph.MaxMTU + packet.EthernetLen

// A sharedWire is written by all workers, and fills a cache line.
type sharedWire struct {
	lastOffer, freeAt atomic.Int64
	_                 [48]byte
}

func (m *wire) timeOf(bytes units.Size) ticks {
	return ticks(min(float64(bytes)*m.byteTime, float64(never/4)))
}

// queueAt returns the bytes that have yet to be sent.
func (m *wire) queueAt(now ticks) uint64 {
	freeAt := m.freeAt
	if m.shared != nil {
		freeAt = ticks(m.shared.freeAt.Load())
	}
	if m.byteTime == 0 || freeAt < now {
		return 0
	}
	return uint64(float64(freeAt-now) / m.byteTime)
}

func (m *wire) configure(shape graph.Shape) {
	m.byteTime = 0
	if shape.Rate != units.Unlimited {
		m.byteTime = 8 * ticksPerSecond / float64(shape.Rate)
	}
	m.delay = toTicks(shape.Delay)
	m.jitter = toTicks(shape.Jitter)
	m.buffer = m.timeOf(shape.Buffer + packet.WireOverhead)
	m.markAbove = never
	m.red = nil
	if shape.ECN > 0 {
		m.markAbove = m.timeOf(shape.ECN)
	}
	m.calmUpTo = min(m.markAbove, m.buffer-m.timeOf(largestFrame+packet.WireOverhead+1))
	m.plain = shape.RED == graph.RED{} && m.jitter == 0 && m.shared == nil
	if red := shape.RED; red != (graph.RED{}) {
		m.red = &earlyDetection{RED: red, low: float64(m.timeOf(red.Min)), high: float64(m.timeOf(red.Max))}
	}
}

// offer hands frames to a link, each at its own time. It may change the batch.
func (w *worker) offer(l *lane, batch []frame) {
	m := &l.wire
	if m.plain && !l.down && l.faults == nil {
		calm := l.carryCalm(batch)
		if calm > 0 {
			w.enqueue(l, batch[:calm])
		}
		batch = batch[calm:]
		if len(batch) == 0 {
			return
		}
	}
	switch {
	case l.down:
		w.dropAll(l, batch, LinkDown)
		return
	case m.byteTime == 0:
	case m.shared == nil:
		batch = w.queue(l, batch)
	default:
		batch = w.queueShared(l, batch)
	}
	bytes := uint64(0)
	for i := range batch {
		bytes += uint64(batch[i].size)
	}
	l.counters.Frames = l.counters.Frames + uint64(len(batch))
	l.counters.Bytes = l.counters.Bytes + bytes
	if l.faults != nil {
		batch = w.strikeAll(l, l.faults, batch)
	}
	if len(batch) > 0 {
		m.propagate(batch)
		w.enqueue(l, batch)
	}
}

func (w *worker) offerOne(l *lane, f frame) {
	w.single[0] = f
	w.offer(l, w.single[:])
}

func (m *wire) sendingTime(size uint16) ticks {
	return ticks(float64(int(max(size, packet.ShortestFrame))+packet.WireOverhead) * m.byteTime)
}

// carryCalm is all of offer in one loop, for a plain wire whose queue is too short to mark or drop.
// It returns how many frames that held for.
func (l *lane) carryCalm(batch []frame) (count int) {
	m := &l.wire
	if m.lastArrival > max(batch[0].at, m.freeAt)+m.delay { // the delay has just been shortened
		return 0
	}
	lastOffer := m.lastOffer
	freeAt := m.freeAt
	longest := min(l.counters.longestWait, m.calmUpTo)
	bytes := l.counters.Bytes
	for ; count < len(batch); count++ {
		f := &batch[count]
		lastOffer = max(lastOffer, f.at)
		freeAt = max(freeAt, lastOffer)
		if freeAt-lastOffer > longest { // which is at most calmUpTo
			if freeAt-lastOffer > m.calmUpTo {
				break
			}
			longest = freeAt - lastOffer
		}
		freeAt = freeAt + m.sendingTime(f.size)
		bytes = bytes + uint64(f.size)
		f.at = freeAt + m.delay
	}
	if count == 0 {
		return 0
	}
	m.lastOffer = lastOffer
	m.freeAt = freeAt
	m.lastArrival = batch[count-1].at
	l.counters.Frames = l.counters.Frames + uint64(count)
	l.counters.Bytes = bytes
	l.counters.longestWait = max(longest, l.counters.longestWait)
	return count
}

// queue moves each frame's time to when its last bit leaves, and returns those that are not dropped.
func (w *worker) queue(l *lane, batch []frame) []frame {
	m, kept := &l.wire, batch[:0]
	for _, f := range batch {
		m.lastOffer = max(m.lastOffer, f.at)
		wait := max(m.freeAt-m.lastOffer, 0)
		sending := m.sendingTime(f.size)
		if wait+sending > m.buffer {
			w.drop(l, f, QueueFull)
		} else if w.signalCongestion(l, f, m.freeAt-m.lastOffer) {
			m.freeAt, l.counters.longestWait = m.lastOffer+wait+sending, max(l.counters.longestWait, wait)
			f.at = m.freeAt
			kept = append(kept, f)
		}
	}
	return kept
}

// queueShared is queue for a link that other workers feed too. A batch takes its time on the link in one step.
func (w *worker) queueShared(l *lane, batch []frame) []frame {
	m := &l.wire
	seen := m.shared.freeAt.Load()
	m.freeAt, m.lastOffer = ticks(seen), ticks(m.shared.lastOffer.Load())
	for i := 0; i < len(batch) && m.lastOffer-batch[i].at > w.tolerance; i++ {
		w.counters.Late++ // the others have gone on without it
	}
	batch = w.queue(l, batch)
	if len(batch) == 0 {
		return batch
	}
	m.shared.lastOffer.Store(int64(m.lastOffer))
	for !m.shared.freeAt.CompareAndSwap(seen, int64(m.freeAt)) { // another got in first: go behind it
		seen = m.shared.freeAt.Load()
		m.freeAt = ticks(seen)
		for i := range batch {
			m.freeAt = max(batch[i].at, m.freeAt+m.sendingTime(batch[i].size))
			batch[i].at = m.freeAt
		}
	}
	return batch
}

// propagate moves each frame's time from its departure to its arrival, keeping their order.
func (m *wire) propagate(batch []frame) {
	if m.jitter != 0 {
		for i := range batch {
			batch[i].at += ticks(uniform(&m.random)*float64(2*m.jitter)) - m.jitter
		}
	}
	last, delay := m.lastArrival, m.delay
	for i := range batch {
		last = max(last, batch[i].at+delay)
		batch[i].at = last
	}
	m.lastArrival = last
}

func uniform(random *rand.PCG) float64 { return float64(random.Uint64()>>11) / (1 << 53) }

// reshape changes a lane's model. Frames that are still queued drain at the new rate.
func (w *worker) reshape(l *lane, shape graph.Shape, now ticks) {
	m := &l.wire
	old := *m
	l.counters.foldLongestWait(old.byteTime)
	m.configure(shape)
	retimed := func(departure ticks) ticks {
		if departure <= now || old.byteTime == 0 {
			return departure
		}
		return now + ticks(float64(departure-now)*m.byteTime/old.byteTime)
	}
	m.freeAt, m.lastArrival = retimed(m.freeAt), 0
	if m.shared != nil && w.index == 0 {
		m.shared.freeAt.Store(int64(retimed(ticks(m.shared.freeAt.Load()))))
	}
	for i := range l.waiting() {
		f := &l.waiting()[i]
		if departure := f.at - old.delay; departure > now {
			f.at = max(retimed(departure)+m.delay, m.lastArrival)
		}
		m.lastArrival = f.at
	}
	w.reschedule(w.scheduleOf(l))
}
