package offload

import (
	"volur/dataplane/internal/uring"
	"volur/dataplane/packet"
)

// BatchWrites has the set make the writes of a round with one system call, where the kernel allows that. Its ports'
// queues must have real file descriptors. Besides the system calls, it saves waking a receiver for each burst.
func (s *Set) BatchWrites() {
	if len(s.ports) > 0 {
		s.ring, _ = uring.New() // Without a ring, each burst takes a system call.
	}
}

// Close releases what BatchWrites took.
func (s *Set) Close() error {
	if s.ring == nil {
		return nil
	}
	return s.ring.Close()
}

// write sends a burst straight from its frames' chunks, by the end of the next Flush.
func (p *Port) write(b *burst) {
	s := p.set
	var virtio packet.Virtio
	if len(b.frames) > 1 {
		virtio = b.merger.Finish()
	} else {
		// If the checksum is not partial, the host checks it. That is how it notices a corrupted frame.
		virtio.Checksum, _ = s.pool.PartialChecksum(b.frames[0])
	}
	virtio.Put(&b.virtio)

	s.buffers = append(s.buffers[:0], b.virtio[:])
	for index, f := range b.frames {
		if index > 0 {
			f = f.TrimFront(virtio.HeaderLen)
		}
		for span := range s.pool.Spans(f) {
			s.buffers = append(s.buffers, s.pool.Bytes(span))
		}
	}

	b.port = p
	if s.ring == nil {
		s.finish(b, p.queue.Write(s.buffers))
		return
	}
	s.ring.Write(p.queue.FD(), s.buffers)
	s.inRing = append(s.inRing, b)
	if len(s.inRing) == uring.Size {
		s.submit()
	}
}

// submit makes the writes that are in the ring.
func (s *Set) submit() {
	if len(s.inRing) == 0 {
		return
	}
	for i, wasTaken := range s.ring.Submit() {
		s.finish(s.inRing[i], wasTaken)
	}
	s.inRing = s.inRing[:0]
}

// finish counts a burst that has been written, and releases it and its frames.
func (s *Set) finish(b *burst, wasTaken bool) {
	if wasTaken {
		s.counters.Sent += uint64(len(b.frames))
	} else {
		b.port.out.CountRefused(len(b.frames))
	}
	for _, f := range b.frames {
		s.pool.Release(f)
	}
	s.unusedBursts = append(s.unusedBursts, b)
}
