package link

import (
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
)

// Counters counts what happened on a direction, and in the switch or port that it leads to.
type Counters struct {
	// Frames and Bytes count what got past the queue.
	Frames, Bytes uint64
	// Marked counts the frames that were given ECN's congestion mark.
	Marked uint64
	// Duplicated counts the copies that faults made.
	Duplicated uint64
	// Late counts the frames that were offered more than the tolerance after other workers had passed their time.
	Late  uint64
	Drops drop.Counts

	// The hot loops track the longest queue as a time. It becomes bytes when it is read or the rate changes.
	longestWait  clock.Ticks
	longestQueue uint64
	// recentPeak is the longest queue since the last sample.
	recentPeak uint64
	// backlogArea and queueArea are the area under the queue's length, in the same two forms. See sample.go.
	backlogArea, queueArea float64
}

func (c *Counters) addFrames(batch []buffer.Frame) {
	bytes := uint64(0)
	for i := range batch {
		bytes += uint64(batch[i].Size)
	}
	c.Frames += uint64(len(batch))
	c.Bytes += bytes
}

// LongestQueue returns the most bytes that a frame has found ahead of it since the counters were reset.
func (d *Direction) LongestQueue() uint64 {
	d.updateLongestQueue()
	return d.Counters.longestQueue
}

func (d *Direction) updateLongestQueue() {
	d.foldQueue()
	c := &d.Counters
	c.longestQueue = max(c.longestQueue, d.model.bytesIn(c.longestWait))
	c.longestWait = 0
}
