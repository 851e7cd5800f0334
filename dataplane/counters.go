package dataplane

import (
	"errors"
	"math/bits"
	"sort"
	"time"
)

const (
	// loadWindow is the stretch over which a worker counts as saturated or not.
	loadWindow     = 100 * time.Millisecond
	saturatedShare = 0.97
)

// Tolerance is how late a frame may leave before it counts as late.
func Tolerance(scale int) time.Duration {
	return max(time.Millisecond, 100*time.Microsecond*time.Duration(scale))
}

// LaneCounters counts what happened on one direction of a link, and at the switch that it leads to.
type LaneCounters struct {
	// Frames and Bytes are what got past the queue.
	Frames, Bytes uint64
	Marked        uint64
	// Queue, which is as of the Census, and LongestQueue are in bytes.
	Queue, LongestQueue uint64
	Drops               Drops

	longestWait ticks
}

func (c *LaneCounters) foldLongestWait(byteTime float64) {
	if byteTime > 0 {
		c.LongestQueue = max(c.LongestQueue, uint64(float64(c.longestWait)/byteTime))
	}
	c.longestWait = 0
}

// Counters is what a plane counts apart from its lanes.
type Counters struct {
	// Received and Sent are frames from and to devices. Made and Consumed are from and to switches.
	Received, Sent, Made, Consumed uint64
	// Carried is the frames that were in flight when the counters were last reset.
	Carried uint64
	// Late is the frames that left more than Tolerance after their time.
	Late uint64
	// Lateness[i] is the frames that left less than 2^i ns after their time, and no earlier bucket holds.
	Lateness [40]uint64
	// Busy is the time that workers spent on frames; Saturated, in windows in which they had no rest.
	Busy, Saturated time.Duration
}

// Buffers says where the chunks are. Any that are in none of these places have leaked.
type Buffers struct {
	Total, Free, InRings, Held int
}

// Census is all counters at one instant of each worker.
type Census struct {
	Counters
	// InFlight is the frames that are queued or on a link.
	InFlight uint64
	Buffers  Buffers
	// Lanes is by the index of a direction.
	Lanes []LaneCounters
}

// noteLateness takes a batch that leaves now. Its frames are in order, so they fall in few buckets.
func (w *worker) noteLateness(batch []frame, now ticks) {
	for i := 0; i < len(batch) && now-batch[i].at > w.tolerance; i++ {
		w.counters.Late++
	}
	for len(batch) > 0 {
		bucket := bits.Len64(uint64((now - batch[0].at).duration()))
		count := len(batch)
		if latest := now - toTicks(1<<bucket>>1); batch[count-1].at > latest {
			count = sort.Search(count, func(i int) bool { return batch[i].at > latest })
		}
		w.counters.Lateness[min(bucket, len(w.counters.Lateness)-1)] += uint64(count)
		batch = batch[count:]
	}
}

type loadMeter struct {
	windowStart, busy ticks
}

func (w *worker) noteBusy(from, to ticks) {
	m := &w.load
	if from-m.windowStart >= toTicks(loadWindow) {
		m.windowStart, m.busy = from, 0
	}
	m.busy += to - from
	w.counters.Busy += (to - from).duration()
	if span := to - m.windowStart; span >= toTicks(loadWindow) {
		if float64(m.busy) > saturatedShare*float64(span) {
			w.counters.Saturated += span.duration()
		}
		m.windowStart, m.busy = to, 0
	}
}

// Census counts frames and buffers, and with reset starts the counters anew.
func (p *Plane) Census(reset bool) (*Census, error) {
	c := &Census{Lanes: make([]LaneCounters, 2*len(p.config.Topology.Links))}
	var errs []error
	p.onEachWorker(func(w *worker) {
		unsent, err := w.settleSockets()
		onLanes := w.countBuffers(&c.Buffers)
		w.counters.Sent -= unsent
		c.add(w, onLanes+unsent)
		for i, now := 0, p.now(w); i < len(c.Lanes); i++ {
			c.Lanes[i].Queue = w.lanes[i].wire.queueAt(now)
		}
		if reset {
			w.counters = Counters{Carried: onLanes + unsent}
			for i := range w.lanes {
				w.lanes[i].counters = LaneCounters{}
			}
		}
		w.counters.Sent += unsent
		errs = append(errs, err)
	})
	return c, errors.Join(errs...)
}

// settleSockets takes in what the kernel has counted and completed, and returns the frames that it has yet to send.
func (w *worker) settleSockets() (unsent uint64, err error) {
	for _, e := range w.endpoints {
		w.flush(e)
		unsent += uint64(e.socket.Unsent())
		missed, missedErr := e.socket.Missed()
		if missedErr != nil {
			err = missedErr
			continue
		}
		w.counters.Received += missed - e.missed
		e.in.counters.Drops[RXRingFull] += missed - e.missed
		e.missed = missed
	}
	return unsent, err
}

// countBuffers walks the lanes, so that a frame lost by mistake shows, and returns the frames on them.
func (w *worker) countBuffers(b *Buffers) (onLanes uint64) {
	b.Total += len(w.chunks)
	for i := range w.regions {
		b.Free += len(w.regions[i].free)
	}
	for _, e := range w.endpoints {
		b.InRings += e.lent
		b.Held += e.sending
		if e.partial.size > 0 {
			b.Held += w.chunksIn(e.partial)
		}
	}
	for i := range w.lanes {
		for _, f := range w.lanes[i].waiting() {
			onLanes++
			b.Held += w.chunksIn(f)
		}
	}
	return onLanes
}

func (c *Census) add(w *worker, inFlight uint64) {
	own := &w.counters
	c.Received = c.Received + own.Received
	c.Sent = c.Sent + own.Sent
	c.Made = c.Made + own.Made
	c.Consumed = c.Consumed + own.Consumed
	c.Carried = c.Carried + own.Carried
	c.InFlight = c.InFlight + inFlight
	c.Late = c.Late + own.Late
	c.Busy = c.Busy + own.Busy
	c.Saturated = max(c.Saturated, own.Saturated)
	for i, count := range own.Lateness {
		c.Lateness[i] += count
	}
	for i := range w.lanes {
		l := &w.lanes[i]
		l.counters.foldLongestWait(l.wire.byteTime)
		sum := &c.Lanes[l.direction.Index()]
		for reason, count := range l.counters.Drops {
			sum.Drops[reason] += count
		}
		if i < len(c.Lanes) { // a lane behind a veth or a tunnel sees the same frames again
			sum.Frames = sum.Frames + l.counters.Frames
			sum.Bytes = sum.Bytes + l.counters.Bytes
			sum.Marked = sum.Marked + l.counters.Marked
			sum.LongestQueue = max(sum.LongestQueue, l.counters.LongestQueue)
		}
	}
}
