package offload

import (
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
)

const (
	// maxOpenBursts is how far back a frame looks for a burst of its connection, like the flows that GRO holds.
	maxOpenBursts = 8
	// maxSegments is the most that a burst has. It keeps a write within the kernel's limit on buffers.
	maxSegments = 64
	// noFrame ends a burst's list of frames.
	noFrame = -1
)

// A burst is frames that are written as one packet. Its frames are indexes into Port.due.
type burst struct {
	merger      packet.Merger
	first, last int
	segments    int
}

// writer is the scratch space for sending a port's frames.
type writer struct {
	// bursts is in the order of their first frames.
	bursts []burst
	// next has, for each frame, the one after it in its burst.
	next []int
}

// Receive takes frames that are due. They leave with the next Set.Flush.
func (p *Port) Receive(batch []buffer.Frame, now clock.Ticks) {
	s := p.set
	s.counters.AddLateness(batch, now, s.config.Tolerance)
	if len(p.due) == 0 {
		s.unflushed = append(s.unflushed, p)
	}
	p.due = append(p.due, batch...)
}

// Flush merges and sends what the ports hold. It never waits for more, so merging delays no frame.
func (s *Set) Flush() {
	for _, p := range s.unflushed {
		s.merge(p.due)
		for i := range s.writer.bursts {
			p.write(&s.writer.bursts[i])
		}
		p.due = p.due[:0]
	}
	s.unflushed = s.unflushed[:0]
}

// merge groups frames into bursts. The frames of each connection stay in order.
func (s *Set) merge(frames []buffer.Frame) {
	w := &s.writer
	w.bursts = w.bursts[:0]
	w.next = w.next[:0]

	// A frame that cannot be merged might belong to any connection, so no later frame may overtake it.
	// Only the bursts from firstOpen on come after the last such frame, and so can still grow.
	firstOpen := 0
	for index, f := range frames {
		w.next = append(w.next, noFrame)
		headers := s.pool.Headers(f)
		// A fault finishes the checksum before it corrupts a frame, so a partial checksum shows an intact frame.
		_, isIntact := s.pool.PartialChecksum(f)
		if isIntact && s.join(w.bursts[max(firstOpen, len(w.bursts)-maxOpenBursts):], frames, index) {
			continue
		}

		w.bursts = append(w.bursts, burst{first: index, last: index, segments: 1})
		if !isIntact || !w.bursts[len(w.bursts)-1].merger.Start(headers, int(f.Size)) {
			firstOpen = len(w.bursts)
		}
	}
}

// join adds a frame to the latest burst of its connection, and reports whether it could.
func (s *Set) join(open []burst, frames []buffer.Frame, index int) bool {
	f := frames[index]
	headers := s.pool.Headers(f)
	for i := len(open) - 1; i >= 0; i-- {
		b := &open[i]
		if !b.merger.Matches(headers) {
			continue
		}
		hasRoom := b.segments < maxSegments && f.At-frames[b.first].At < s.config.MergeWindow
		if !hasRoom || !b.merger.Append(headers, int(f.Size)) {
			return false
		}
		s.writer.next[b.last] = index
		b.last = index
		b.segments++
		return true
	}
	return false
}

// write sends a burst straight from its frames' chunks, and releases the frames.
func (p *Port) write(b *burst) {
	s := p.set
	var virtio packet.Virtio
	if b.segments > 1 {
		virtio = b.merger.Finish()
	} else {
		// If the checksum is not partial, the host checks it. That is how it notices a corrupted frame.
		virtio.Checksum, _ = s.pool.PartialChecksum(p.due[b.first])
	}
	virtio.Put(&s.virtio)

	s.buffers = append(s.buffers[:0], s.virtio[:])
	for index := b.first; index != noFrame; index = s.writer.next[index] {
		f := p.due[index]
		if index != b.first {
			f = f.TrimFront(virtio.HeaderLen)
		}
		for span := range s.pool.Spans(f) {
			s.buffers = append(s.buffers, s.pool.Bytes(span))
		}
	}

	if p.queue.Write(s.buffers) {
		s.counters.Sent += uint64(b.segments)
	} else {
		p.out.CountRefused(b.segments)
	}
	for index := b.first; index != noFrame; index = s.writer.next[index] {
		s.pool.Release(p.due[index])
	}
}
