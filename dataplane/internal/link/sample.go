package link

import (
	"iter"
	"slices"

	"volur/dataplane/internal/clock"
)

// A queue can fill and drain many times between two samples, so its length at those instants says little. A direction
// therefore sums the area under the queue's length. The area's growth over any interval gives the exact mean.

// backlogArea returns twice the area that a frame adds under the transmitter's backlog, in ticks squared. The backlog
// drains at one tick a tick, so what is left of it is a triangle, whose sides grow from wait to wait+transmission.
func backlogArea(wait, transmission clock.Ticks) float64 {
	return float64(2*wait+transmission) * float64(transmission)
}

// foldQueue turns what the hot loops keep as times into bytes. It must be called before the rate changes.
func (d *Direction) foldQueue() {
	c := &d.Counters
	c.recentPeak = max(c.recentPeak, d.model.bytesIn(c.longestWait))
	c.queueArea += d.model.inByteSeconds(c.backlogArea)
	c.backlogArea = 0
}

// drainArea returns the part of the area that lies in the future, as the queue drains. Of the workers that share a
// queue, only one has any.
func (m *model) drainArea(now clock.Ticks) float64 {
	idleAt := m.idleAt
	if m.shared != nil {
		if !m.shared.isOwner {
			return 0
		}
		idleAt = clock.Ticks(m.shared.idleAt.Load())
	}
	return m.inByteSeconds(backlogArea(0, max(0, idleAt-now)))
}

// inByteSeconds converts what backlogArea returns.
func (m *model) inByteSeconds(area float64) float64 {
	if m.byteTime == 0 {
		return 0
	}
	return area / 2 / m.byteTime / clock.PerSecond
}

// redrain corrects the area for a queue that drains at the model's new rate from now on.
func (d *Direction) redrain(old *model, now clock.Ticks) {
	if old.byteTime > 0 {
		d.Counters.queueArea += old.drainArea(now) * (d.model.byteTime/old.byteTime - 1)
	}
}

// A QueueSample is one worker's view of a queue.
type QueueSample struct {
	// Length is the bytes that are queued now.
	Length uint64
	// Peak is the longest that the queue has been since the last sample.
	Peak uint64
	// Area is in byte-seconds. The sum of all workers' areas is the area under the queue's length until now.
	Area float64
}

// SampleQueue reads the queue, and starts its peak anew.
func (d *Direction) SampleQueue(now clock.Ticks) QueueSample {
	d.updateLongestQueue()
	c := &d.Counters
	length := d.QueueAt(now)
	sample := QueueSample{Length: length, Peak: max(c.recentPeak, length), Area: c.queueArea - d.model.drainArea(now)}
	c.recentPeak = length
	return sample
}

// PassThrough yields the pass-through directions.
func (s *Set) PassThrough() iter.Seq[*Direction] { return slices.Values(s.passThrough) }
