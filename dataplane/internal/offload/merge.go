package offload

import (
	"slices"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
)

const (
	// maxOpenBursts is how many connections a port merges at once, like the flows that GRO holds.
	maxOpenBursts = 8
	// maxSegments is the most that a burst has. It keeps a write within the kernel's limit on buffers.
	maxSegments = 64
	// maxGap is how long a burst waits for its next segment, in the times that the link takes for one. It leaves
	// room for the segments of a few other connections in between.
	maxGap = 4
)

// A burst is frames that are written as one packet.
type burst struct {
	merger packet.Merger
	frames []buffer.Frame
	// windowEnd is the time from which no frame may join.
	windowEnd clock.Ticks

	// These are set as the burst is written.
	port   *Port
	virtio [packet.VirtioLen]byte
}

// Receive takes frames that are due, and merges them. The frames of each connection stay in order.
func (p *Port) Receive(batch []buffer.Frame, now clock.Ticks) {
	s := p.set
	s.counters.AddLateness(batch, now, s.config.Tolerance)
	if !p.isUnflushed {
		p.isUnflushed = true
		s.unflushed = append(s.unflushed, p)
	}
	for _, f := range batch {
		p.add(f)
	}
}

// add adds a frame to the open burst of its connection, or else starts a burst with it.
func (p *Port) add(f buffer.Frame) {
	s := p.set
	headers := s.pool.Headers(f)
	// A fault finishes the checksum before it corrupts a frame, so a partial checksum shows an intact frame.
	_, isIntact := s.pool.PartialChecksum(f)
	for i := 0; isIntact && i < len(p.open); i++ {
		b := p.open[i]
		if !b.merger.Matches(headers) {
			continue
		}
		if len(b.frames) < maxSegments && f.At < b.windowEnd && b.merger.Append(headers, int(f.Size)) {
			b.frames = append(b.frames, f)
			return
		}
		p.send(i)
		break
	}

	b := s.newBurst(f)
	if !isIntact || !b.merger.Start(headers, int(f.Size)) {
		// The frame might belong to any connection, so it may overtake none.
		for len(p.open) > 0 {
			p.send(0)
		}
		p.write(b)
		return
	}
	if len(p.open) == maxOpenBursts {
		p.send(0)
	}
	p.open = append(p.open, b)
}

func (s *Set) newBurst(first buffer.Frame) *burst {
	if len(s.unusedBursts) == 0 {
		s.unusedBursts = append(s.unusedBursts, new(burst))
	}
	last := len(s.unusedBursts) - 1
	b := s.unusedBursts[last]
	s.unusedBursts = s.unusedBursts[:last]

	b.frames = append(b.frames[:0], first)
	b.windowEnd = first.At + s.config.MergeWindow
	return b
}

// Flush sends the bursts that are complete, given that the ports have all frames which are due by some time.
// It returns when the next of the others is due, or clock.Never.
func (s *Set) Flush(deliveredUpTo clock.Ticks) (next clock.Ticks) {
	s.deliveredUpTo = deliveredUpTo
	next = clock.Never
	s.unflushed = slices.DeleteFunc(s.unflushed, func(p *Port) bool {
		for i := 0; i < len(p.open); {
			if due := p.dueTime(p.open[i]); due > deliveredUpTo {
				next = min(next, due)
				i++
			} else {
				p.send(i)
			}
		}
		p.isUnflushed = len(p.open) > 0
		return !p.isUnflushed
	})
	s.submit()
	return next
}

// dueTime returns when a burst is sent if no more frames join it. It waits only in the middle of what its sender
// sent at once. So merging delays no ACK, and no end of a message.
func (p *Port) dueTime(b *burst) clock.Ticks {
	last := b.frames[len(b.frames)-1]
	if !b.merger.ExpectsMore() {
		return last.At
	}
	gap := clock.Ticks(p.out.ByteTime() * float64(maxGap*int(last.Size)))
	return min(b.windowEnd, last.At+gap)
}

// Waiting returns the frames that wait in bursts. They remain the ports'.
func (s *Set) Waiting() (frames []buffer.Frame) {
	for _, p := range s.unflushed {
		for _, b := range p.open {
			frames = append(frames, b.frames...)
		}
	}
	return frames
}

// send writes one of the open bursts.
func (p *Port) send(index int) {
	p.write(p.open[index])
	p.open = slices.Delete(p.open, index, index+1)
}
