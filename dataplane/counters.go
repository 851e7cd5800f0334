package dataplane

import (
	"errors"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/pipeline"
	"volur/dataplane/internal/port"
	"volur/dataplane/internal/scheduler"
)

// LinkCounters counts what happened on one direction of a link, and in the switch that it leads to.
type LinkCounters struct {
	// Frames and Bytes count what got past the queue.
	Frames, Bytes uint64
	// Marked counts the frames that were given ECN's congestion mark.
	Marked uint64
	// Queue is the bytes that are queued now, and LongestQueue the most that a frame has found ahead of it.
	Queue, LongestQueue uint64
	Drops               drop.Counts
}

// Counters is what a plane counts apart from its links.
type Counters struct {
	// Received and Sent count the frames from and to devices.
	Received, Sent uint64
	// Generated and Consumed count the frames that switches and faults generated, and those meant for a switch.
	Generated, Consumed uint64
	// Carried counts the frames that were in flight when the counters were last reset.
	Carried uint64
	// Late counts the frames that were more than Tolerance behind their time.
	Late uint64
	// Lateness is a histogram. Bucket i counts the frames that left from 2^(i-1) to under 2^i ns after their time.
	Lateness [port.LatenessBuckets]uint64
	// Busy is the time that all workers spent on frames.
	Busy time.Duration
	// Saturated is the longest total time for which any one worker had no rest.
	Saturated time.Duration
}

// Buffers says where the chunks of frame memory are. Any that are in none of these places have leaked.
type Buffers struct {
	Total, Free int
	// InRings counts the chunks that wait in a socket to be filled, and Held those that hold a frame.
	InRings, Held int
}

// Stats is all counters, read at one instant of each worker.
type Stats struct {
	Counters
	// InFlight counts the frames that are queued or on a link.
	InFlight uint64
	Buffers  Buffers
	// Links is indexed by graph.Direction.Index.
	Links []LinkCounters
}

// Stats counts frames and buffers. With reset it also starts the counters anew.
func (p *Plane) Stats(reset bool) (*Stats, error) {
	c := &Stats{Links: make([]LinkCounters, 2*len(p.config.Topology.Links))}
	var errs []error
	droppedByNICs := p.readNICs()
	p.onEachWorker(func(w *worker) {
		if w.index == 0 {
			p.countNICDrops(w, droppedByNICs)
		}
		w.offloaded.Sync()
		unsent, err := w.ports.Sync()
		errs = append(errs, err)

		// The ports count a frame as sent once it is on a TX ring. Here it is in flight until it has left.
		inFlight := c.addLinks(w, p.now(w)) + c.addHeld(w, w.offloaded.Waiting()) + unsent
		inFlight += c.addHeld(w, w.pipeline.Held())
		c.InFlight += inFlight
		c.addCounters(w)
		c.Sent -= unsent
		c.addBuffers(w)

		if reset {
			resetCounters(w)
			w.carried = inFlight
			w.ports.Counters.Sent = unsent
		}
	})
	return c, errors.Join(errs...)
}

// Received is a quick way to get Stats.Received.
func (p *Plane) Received() (frames uint64) {
	p.onEachWorker(func(w *worker) { frames += w.ports.Counters.Received })
	return frames
}

// addLinks adds the counters of a worker's links, and returns the number of frames on them. It finds that number
// by walking the links and not from counters, so that a frame which was lost by mistake shows.
func (c *Stats) addLinks(w *worker, now clock.Ticks) (frames uint64) {
	for d := range w.links.All() {
		frames += c.addHeld(w, d.InFlight()) + c.addHeld(w, d.Delayed())
		c.Generated += d.Counters.Duplicated
		c.Late += d.Counters.Late

		sum := &c.Links[d.ID.Index()]
		for reason, count := range d.Counters.Drops {
			sum.Drops[reason] += count
		}
		if d != w.links.Get(d.ID) {
			continue // A pass-through direction sees frames that the link's model has counted too.
		}
		sum.Frames += d.Counters.Frames
		sum.Bytes += d.Counters.Bytes
		sum.Marked += d.Counters.Marked
		sum.Queue = d.QueueAt(now)
		sum.LongestQueue = max(sum.LongestQueue, d.LongestQueue())
	}
	return frames
}

// addHeld counts the chunks of some frames as held, and returns the number of frames.
func (c *Stats) addHeld(w *worker, frames []buffer.Frame) uint64 {
	for _, f := range frames {
		c.Buffers.Held += w.pool.ChunksIn(f)
	}
	return uint64(len(frames))
}

func (c *Stats) addCounters(w *worker) {
	ports := &w.ports.Counters
	c.Received += ports.Received
	c.Sent += ports.Sent
	c.Late += ports.Late
	for bucket, count := range ports.Lateness {
		c.Lateness[bucket] += count
	}

	c.Generated += w.pipeline.Counters().Generated
	c.Consumed += w.pipeline.Counters().Consumed
	c.Carried += w.carried
	if w.thread != nil {
		c.Busy += w.thread.Load.Total.Busy
		c.Saturated = max(c.Saturated, w.thread.Load.Total.Saturated)
	}
}

func (c *Stats) addBuffers(w *worker) {
	total, free := w.pool.Count()
	inRings, held := w.ports.Chunks()
	c.Buffers.Total += total
	c.Buffers.Free += free
	c.Buffers.InRings += inRings
	c.Buffers.Held += held
}

func resetCounters(w *worker) {
	w.ports.Counters = port.Counters{}
	*w.pipeline.Counters() = pipeline.Counters{}
	for d := range w.links.All() {
		d.Counters = link.Counters{}
	}
	if w.thread != nil {
		w.thread.Load.Total = scheduler.Load{}
	}
}
