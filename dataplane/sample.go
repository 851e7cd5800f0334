package dataplane

import (
	"time"

	"volur/dataplane/internal/link"
	"volur/dataplane/packet"
	"volur/topo/graph"
)

// A LinkSample is what a link direction has done since the counters were reset.
type LinkSample struct {
	// SentBytes counts what has left the transmitter, with each frame's overhead on the wire. It is below 0 while
	// frames from before the reset are still queued.
	SentBytes int64
	// Drops counts the frames that were dropped for any reason.
	Drops uint64
	// QueueArea is the area under the queue's length, in byte-seconds.
	QueueArea float64
	// QueuePeak is the most bytes that were queued since the direction's last sample.
	QueuePeak uint64
}

// Sample reads some link directions, each of which may be given only once. Unlike Stats, it makes no system call
// and walks no queue, so it hardly holds up the workers. It also returns the plane's time of the reading.
func (p *Plane) Sample(directions []graph.Direction) (samples []LinkSample, at time.Duration) {
	samples = make([]LinkSample, len(directions))
	byID := make([]*LinkSample, 2*len(p.config.Topology.Links))
	for i, id := range directions {
		byID[id.Index()] = &samples[i]
	}

	p.onEachWorker(func(w *worker) {
		now := p.now(w)
		at = now.Duration()
		for i, id := range directions {
			d := w.links.Get(id)
			queue := d.SampleQueue(now)
			sample := &samples[i]
			sample.addDrops(d)
			sample.QueueArea += queue.Area
			sample.QueuePeak = max(sample.QueuePeak, queue.Peak)
			sample.SentBytes += int64(d.Counters.Bytes + d.Counters.Frames*packet.WireOverhead)
			if w.index == 0 {
				sample.SentBytes -= int64(queue.Length)
			}
		}
		for d := range w.links.PassThrough() {
			if sample := byID[d.ID.Index()]; sample != nil {
				sample.addDrops(d)
			}
		}
	})
	return samples, at
}

func (s *LinkSample) addDrops(d *link.Direction) {
	for _, count := range d.Counters.Drops {
		s.Drops += count
	}
}
