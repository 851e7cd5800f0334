package port

import (
	"math/bits"
	"sort"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
)

// LatenessBuckets is the length of Counters.Lateness.
const LatenessBuckets = 40

// Counters counts the frames of all ports of a worker.
type Counters struct {
	// Received includes the frames that the kernel had no room for.
	Received uint64
	// Sent includes the frames that are still on a TX ring.
	Sent uint64
	// Late counts the frames that left more than the tolerance after their time.
	Late uint64
	// Lateness is a histogram. Bucket i counts the frames that left from 2^(i-1) to under 2^i ns after their time.
	Lateness [LatenessBuckets]uint64
}

// AddLateness counts a batch that leaves now. Its frames are in order of time, so they fall in few buckets,
// and a binary search finds where each bucket ends.
func (c *Counters) AddLateness(batch []buffer.Frame, now, tolerance clock.Ticks) {
	for i := 0; i < len(batch) && now-batch[i].At > tolerance; i++ {
		c.Late++
	}
	for len(batch) > 0 {
		bucket := bits.Len64(uint64((now - batch[0].At).Duration()))
		latestInBucket := now - clock.FromDuration(1<<bucket>>1)
		count := len(batch)
		if batch[count-1].At > latestInBucket {
			count = sort.Search(count, func(i int) bool { return batch[i].At > latestInBucket })
		}
		c.Lateness[min(bucket, LatenessBuckets-1)] += uint64(count)
		batch = batch[count:]
	}
}

// Sync brings the counters up to date with the kernel's, and returns the frames that are still on TX rings.
func (s *Set) Sync() (unsent uint64, err error) {
	for _, p := range s.ports {
		p.flush()
		unsent += p.unsent()

		missed, missedErr := p.socket.Missed()
		if missedErr != nil {
			err = missedErr
			continue
		}
		s.Counters.Received += missed - p.missed
		p.in.Counters.Drops[drop.RXRingFull] += missed - p.missed
		p.missed = missed
	}
	return unsent, err
}

// Chunks returns the number of chunks that wait in rings to be filled, and the number that hold frames.
func (s *Set) Chunks() (inRXRings, held int) {
	for _, p := range s.ports {
		inRXRings += p.rxChunks
		held += p.txChunks
		if p.partial.Size > 0 {
			held += s.pool.ChunksIn(p.partial)
		}
	}
	return inRXRings, held
}

// UnderlayMissed returns the tunnel packets that the kernel had no room for, up to the last Sync.
func (s *Set) UnderlayMissed() (missed uint64) {
	for _, p := range s.ports {
		if p.isUnderlay {
			missed += p.missed
		}
	}
	return missed
}
