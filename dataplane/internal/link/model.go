package link

import (
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/random"
	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/topo/graph"
)

const largestFrame = graph.MaxMTU + packet.EthernetLen

// A model is the settings and state of a direction's queue, transmitter and delay.
// The length of a queue is kept as the time that it takes to drain.
type model struct {
	byteTime      float64 // ticks to send a byte, or 0 if the rate is unlimited
	delay         clock.Ticks
	jitter        clock.Ticks
	queueLimit    clock.Ticks
	buffer        units.Size // queueLimit in bytes on the wire
	markThreshold clock.Ticks
	red           *red // nil without RED
	// isSimple allows the fast path: there is no RED, no jitter, and only one worker.
	isSimple bool
	// safeWait is the longest wait at which no frame of any size is marked or dropped.
	safeWait clock.Ticks

	// lastOffer is the latest time at which a frame was offered. Batching can offer an earlier frame after it.
	// That frame counts as offered at lastOffer, or the difference would look like a queue.
	lastOffer clock.Ticks
	// idleAt is when the transmitter will have sent all that is queued.
	idleAt clock.Ticks
	// lastArrival keeps frames in order when jitter or a shorter delay would let one overtake another.
	lastArrival clock.Ticks
	// shared holds the true lastOffer and idleAt when several workers feed the direction, and is otherwise nil.
	shared *sharing
	loss   standingLoss
	random random.Source
}

func (m *model) configure(shape graph.Shape) {
	m.byteTime = 0
	if shape.Rate != units.Unlimited {
		m.byteTime = 8 * clock.PerSecond / float64(shape.Rate)
	}
	m.delay = clock.FromDuration(shape.Delay)
	m.jitter = clock.FromDuration(shape.Jitter)
	m.buffer = shape.Buffer + packet.WireOverhead
	m.queueLimit = m.drainTime(m.buffer)

	m.markThreshold = clock.Never
	if shape.ECN > 0 {
		m.markThreshold = m.drainTime(shape.ECN)
	}
	m.red = nil
	if shape.RED != (graph.RED{}) {
		m.red = newRED(shape.RED, m)
	}
	m.loss.set(shape.Loss)

	m.safeWait = min(m.markThreshold, m.queueLimit-m.drainTime(largestFrame+packet.WireOverhead+1))
	m.isSimple = m.red == nil && m.jitter == 0 && m.shared == nil
}

// drainTime converts a queue length from bytes to time.
func (m *model) drainTime(bytes units.Size) clock.Ticks {
	return clock.Ticks(min(float64(bytes)*m.byteTime, float64(clock.Never/4)))
}

// bytesIn is the inverse of drainTime.
func (m *model) bytesIn(drainTime clock.Ticks) uint64 {
	if m.byteTime == 0 || drainTime < 0 {
		return 0
	}
	return uint64(float64(drainTime) / m.byteTime)
}

// transmissionTime includes the padding, preamble, checksum and gap that a frame has on a real wire.
func (m *model) transmissionTime(size uint16) clock.Ticks {
	onWire := int(max(size, packet.ShortestFrame)) + packet.WireOverhead
	return clock.Ticks(float64(onWire) * m.byteTime)
}

// propagate moves each frame's time from its departure to its arrival, and keeps the frames in order.
func (m *model) propagate(batch []buffer.Frame) {
	if m.jitter != 0 {
		for i := range batch {
			batch[i].At += clock.Ticks(m.random.Uniform()*float64(2*m.jitter)) - m.jitter
		}
	}
	last, delay := m.lastArrival, m.delay
	for i := range batch {
		last = max(last, batch[i].At+delay)
		batch[i].At = last
	}
	m.lastArrival = last
}

// ByteTime returns the ticks that it takes to send a byte, or 0 if the rate is unlimited.
func (d *Direction) ByteTime() float64 { return d.model.byteTime }

// QueueAt returns the bytes, of all workers, that have yet to be sent at a time.
func (d *Direction) QueueAt(now clock.Ticks) uint64 {
	m := &d.model
	if m.shared != nil {
		return m.bytesIn(clock.Ticks(m.shared.idleAt.Load()) - now)
	}
	return m.bytesIn(m.idleAt - now)
}

// SetShape changes the rate, delay, queue and loss. Frames that are still queued drain at the new rate.
func (d *Direction) SetShape(shape graph.Shape, now clock.Ticks) {
	d.updateLongestQueue()
	m := &d.model
	old := *m
	m.configure(shape)
	d.redrain(&old, now)

	atNewRate := func(departure clock.Ticks) clock.Ticks {
		if departure <= now || old.byteTime == 0 {
			return departure
		}
		return now + clock.Ticks(float64(departure-now)*m.byteTime/old.byteTime)
	}
	m.idleAt = atNewRate(m.idleAt)
	if m.shared != nil && m.shared.isOwner {
		m.shared.idleAt.Store(int64(atNewRate(clock.Ticks(m.shared.idleAt.Load()))))
	}

	m.lastArrival = 0
	frames := d.InFlight()
	for i := range frames {
		f := &frames[i]
		if departure := f.At - old.delay; departure > now {
			f.At = max(atNewRate(departure)+m.delay, m.lastArrival)
		}
		m.lastArrival = f.At
	}
	if len(frames) > 0 {
		d.timetable.rebuild()
	}
}
