package dataplane

import (
	"math"
	"math/rand/v2"
	"sync/atomic"

	"volur/internal/dataplane/packet"
	"volur/internal/topo/graph"
	"volur/internal/units"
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

	lastOffer   ticks // a frame offered for earlier than this waits for it, lest that look like a queue
	freeAt      ticks // when the last frame has been sent
	lastArrival ticks
	// shared takes the place of lastOffer and freeAt when several workers feed the link.
	shared *sharedWire
	random rand.PCG
}

// A sharedWire is written by all workers, and fills a cache line.
type sharedWire struct {
	lastOffer, freeAt atomic.Int64
	_                 [48]byte
}

func (m *wire) timeOf(bytes units.Size) ticks {
	return ticks(min(float64(bytes)*m.byteTime, float64(never/4)))
}

func (m *wire) configure(shape graph.Shape) {
	m.byteTime = 0
	if shape.Rate != units.Unlimited {
		m.byteTime = 8 * ticksPerSecond / float64(shape.Rate)
	}
	m.delay, m.jitter = toTicks(shape.Delay), toTicks(shape.Jitter)
	m.buffer, m.markAbove, m.red = m.timeOf(shape.Buffer+packet.WireOverhead), never, nil
	if shape.ECN > 0 {
		m.markAbove = m.timeOf(shape.ECN)
	}
	if red := shape.RED; red != (graph.RED{}) {
		m.red = &earlyDetection{RED: red, low: float64(m.timeOf(red.Min)), high: float64(m.timeOf(red.Max))}
	}
}

// offer hands a frame to a link at the frame's time.
func (w *worker) offer(l *lane, id frameID) {
	f, m := &w.frames[id], &l.wire
	if l.down {
		w.drop(l, id, LinkDown)
		return
	}
	if m.byteTime != 0 && !w.queue(l, id, f) {
		return
	}
	l.counters.Frames++
	l.counters.Bytes += uint64(f.size)
	if l.faults != nil && w.strike(l.faults, id) {
		w.drop(l, id, Fault)
		return
	}
	f.at += m.delay
	if m.jitter != 0 {
		f.at += ticks(uniform(&m.random)*float64(2*m.jitter)) - m.jitter
	}
	f.at = max(f.at, m.lastArrival)
	m.lastArrival = f.at
	w.enqueue(l, id, f)
}

// queue moves the frame's time to when its last bit leaves, or drops it and returns false.
func (w *worker) queue(l *lane, id frameID, f *frame) bool {
	m := &l.wire
	at, freeAt := max(f.at, m.lastOffer), m.freeAt
	if m.shared != nil {
		at, freeAt = m.shared.peek(f.at)
		w.noteOvertaken(at - f.at)
	}
	m.lastOffer = at
	wait := max(freeAt-at, 0)
	sending := ticks(float64(int(max(f.size, packet.ShortestFrame))+packet.WireOverhead) * m.byteTime)
	if wait+sending > m.buffer {
		w.drop(l, id, QueueFull)
		return false
	}
	if (wait > m.markAbove || m.red != nil) && !w.signalCongestion(l, id, freeAt-at) {
		return false
	}
	f.at = at + wait + sending
	if m.shared != nil {
		f.at = m.shared.reserve(at, sending)
	}
	m.freeAt = f.at
	l.counters.longestWait = max(l.counters.longestWait, wait)
	return true
}

func (s *sharedWire) peek(offered ticks) (at, freeAt ticks) {
	last := ticks(s.lastOffer.Load())
	if offered > last+1000<<tickBits { // a microsecond's error spares most writes
		s.lastOffer.Store(int64(offered))
	}
	return max(offered, last), ticks(s.freeAt.Load())
}

func (s *sharedWire) reserve(at, sending ticks) (departure ticks) {
	for {
		freeAt := s.freeAt.Load()
		if departure = max(at, ticks(freeAt)) + sending; s.freeAt.CompareAndSwap(freeAt, int64(departure)) {
			return departure
		}
	}
}

// signalCongestion marks the frame if the queue calls for it, or drops it and returns false.
// A wait below zero is how long the link has been idle.
func (w *worker) signalCongestion(l *lane, id frameID, wait ticks) bool {
	m := &l.wire
	early := m.red != nil && m.red.chooses(wait, m)
	switch {
	case !early && wait <= m.markAbove:
	case packet.Ethernet(w.bytes(id)).MarkCongested():
		l.counters.Marked++
	case early:
		w.drop(l, id, RED)
		return false
	}
	return true
}

// earlyDetection is RED (Floyd and Jacobson, 1993), with each frame chosen independently.
type earlyDetection struct {
	graph.RED
	low, high, average float64 // ticks
	idleCounted        ticks
}

func (r *earlyDetection) chooses(wait ticks, m *wire) bool {
	const typicalFrame = 1000
	if idle := min(-wait, m.lastOffer-r.idleCounted); idle > 0 {
		r.average *= math.Pow(1-r.Weight, float64(idle)/(typicalFrame*m.byteTime))
		r.idleCounted = m.lastOffer
	}
	r.average += r.Weight * (float64(max(wait, 0)) - r.average)
	return r.average >= r.high || r.average > r.low && uniform(&m.random) < r.Probability*(r.average-r.low)/(r.high-r.low)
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
	for id := l.head; id != noFrame; id = w.frames[id].next {
		f := &w.frames[id]
		if departure := f.at - old.delay; departure > now {
			f.at = max(retimed(departure)+m.delay, m.lastArrival)
		}
		m.lastArrival = f.at
	}
	w.reschedule(w.scheduleOf(l))
}
