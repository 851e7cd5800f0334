package offload

import (
	"volur/bpf"
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/port"
	"volur/dataplane/packet"
	"volur/topo/graph"
)

const (
	// maxPacket is the longest packet that a TAP gives: a full IP packet with an Ethernet header and VLAN tags.
	maxPacket = 1<<16 + packet.MaxBurstHeaders
	// maxFrame is the longest frame that any link carries.
	maxFrame = graph.MaxMTU + packet.EthernetLen
	// maxScattered is the most chunks that one packet is read into.
	maxScattered = 64
)

// A shape is how a burst is divided.
type shape struct {
	headerLen, segmentSize int
}

// reader is the scratch space for reading a packet.
type reader struct {
	splitter packet.Splitter
	// chunks are the empty frames that the packet is read into.
	chunks []buffer.Frame
	// batch is the frames that have been read and not yet offered.
	batch []buffer.Frame
	// whole has a packet in one piece, where reading it into chunks did not work out.
	whole   [maxPacket]byte
	segment [maxFrame]byte
}

// Read takes packets from the queue, and offers their segments to the port's link. It returns the number of
// segments, and the time up to which all arrivals have been read. That is now, unless more packets are waiting.
func (p *Port) Read(now clock.Ticks) (count int, readUpTo clock.Ticks) {
	s := p.set
	r := &s.reader
	r.batch = r.batch[:0]
	readUpTo = now
	for packets := 0; ; packets++ {
		next, ok := p.queue.Peek()
		if !ok {
			break
		}
		arrival := s.config.Epoch.FromMonotonic(next.Time)
		if max(packets, len(r.batch)) >= port.ReadSize || arrival > s.deliveredUpTo+s.config.ReadAhead {
			readUpTo = min(now, arrival)
			break
		}
		if !p.readPacket(next, now) {
			break
		}
	}

	count = len(r.batch)
	s.counters.Received += uint64(count)
	if count > 0 {
		p.in.Offer(r.batch)
	}
	return count, readUpTo
}

// readPacket adds the segments of one packet to the batch, and reports whether the queue had a packet.
//
// It guesses the packet's shape, and has the kernel copy each segment's payload straight into a chunk of its own.
// Only the headers are then left to write. If the guess was wrong, the payload is copied a second time.
func (p *Port) readPacket(expected bpf.Arrival, now clock.Ticks) bool {
	s := p.set
	r := &s.reader
	guess := shape{segmentSize: expected.Length}
	if expected.Segments > 1 {
		guess = p.lastBurst
	}
	scattered := s.prepareBuffers(guess, expected.Length)

	length, arrival := p.queue.Read(s.buffers)
	if length == 0 {
		s.releaseChunks()
		return false
	}
	length -= packet.VirtioLen
	at := now
	if arrival != 0 {
		at = s.config.Epoch.FromMonotonic(arrival)
	}

	virtio := packet.ReadVirtio(&s.virtio)
	if length == scattered && p.finishInPlace(virtio, guess, length, at) {
		return true
	}
	whole := s.gather(scattered, length)
	s.releaseChunks()
	switch {
	case virtio.GSO == packet.GSONone:
		p.copyFrame(whole, virtio.Checksum, at)
	case r.splitter.Start(whole, length, virtio):
		p.copySegments(whole, virtio.Checksum, at)
	default:
		p.countLost(1, drop.Malformed)
	}
	return true
}

// prepareBuffers lists where a packet of some shape and length is to be read: the virtio-net header, a chunk for each
// segment, and then reader.whole for any bytes beyond those. It returns the bytes that go into chunks.
func (s *Set) prepareBuffers(guess shape, length int) (scattered int) {
	r := &s.reader
	r.chunks = r.chunks[:0]
	s.buffers = append(s.buffers[:0], s.virtio[:])

	// The first chunk gets the burst's headers. Each later one leaves room for its own.
	skip := 0
	for scattered < length && guess.segmentSize > 0 && len(r.chunks) < maxScattered {
		size := min(guess.headerLen+guess.segmentSize, skip+length-scattered)
		f, ok := s.pool.Allocate(size)
		if !ok {
			break
		}
		r.chunks = append(r.chunks, f)
		s.buffers = append(s.buffers, s.pool.Headers(f)[skip:])
		scattered += size - skip
		skip = guess.headerLen
	}
	s.buffers = append(s.buffers, r.whole[scattered:])
	return scattered
}

func (s *Set) releaseChunks() {
	for _, f := range s.reader.chunks {
		s.pool.Release(f)
	}
}

// finishInPlace turns the chunks that a packet was read into into frames. It fails if the guess was wrong.
func (p *Port) finishInPlace(virtio packet.Virtio, guess shape, length int, at clock.Ticks) bool {
	s := p.set
	r := &s.reader
	if len(r.chunks) == 0 {
		return false
	}
	if virtio.GSO == packet.GSONone {
		if len(r.chunks) > 1 {
			return false
		}
		p.accept(r.chunks[0], virtio.Checksum, at)
		return true
	}

	if !r.splitter.Start(s.pool.Headers(r.chunks[0]), length, virtio) || r.shape() != guess {
		return false
	}
	for index, f := range r.chunks {
		r.splitter.PutHeaders(s.pool.Headers(f), index)
		p.accept(f, virtio.Checksum, at)
	}
	return true
}

func (r *reader) shape() shape {
	return shape{headerLen: r.splitter.HeaderLen(), segmentSize: r.splitter.SegmentSize()}
}

// gather returns the packet that was read in one piece, by copying its start back out of the chunks.
func (s *Set) gather(scattered, length int) []byte {
	r := &s.reader
	start := r.whole[:0:scattered]
	for _, b := range s.buffers[1:][:len(r.chunks)] {
		start = append(start, b...)
	}
	return r.whole[:length]
}

// copySegments splits a burst that the splitter has been started on.
func (p *Port) copySegments(burst []byte, checksum packet.PartialChecksum, at clock.Ticks) {
	r := &p.set.reader
	p.lastBurst = r.shape()
	headerLen := p.lastBurst.headerLen
	if headerLen+r.splitter.PayloadLen(0) > maxFrame {
		p.countLost(uint64(r.splitter.Segments()), drop.TooBig)
		return
	}

	payload := burst[headerLen:]
	for index := range r.splitter.Segments() {
		r.splitter.PutHeaders(r.segment[:], index)
		payloadLen := copy(r.segment[headerLen:], payload[:r.splitter.PayloadLen(index)])
		p.copyFrame(r.segment[:headerLen+payloadLen], checksum, at)
		payload = payload[payloadLen:]
	}
}

func (p *Port) copyFrame(data []byte, checksum packet.PartialChecksum, at clock.Ticks) {
	if len(data) > maxFrame {
		p.countLost(1, drop.TooBig)
	} else if f, ok := p.set.pool.NewFrame(data, at); ok {
		p.accept(f, checksum, at)
	} else {
		p.countLost(1, drop.NoBuffer)
	}
}

// accept adds a frame to the batch, unless it is too short for its headers.
func (p *Port) accept(f buffer.Frame, checksum packet.PartialChecksum, at clock.Ticks) {
	s := p.set
	isPartial := checksum != packet.PartialChecksum{}
	if f.Length < packet.EthernetLen || isPartial && !checksum.FitsIn(int(f.Length)) {
		s.pool.Release(f)
		p.countLost(1, drop.Malformed)
		return
	}
	if isPartial {
		s.pool.SetPartialChecksum(f, checksum)
	}
	f.At = at
	s.reader.batch = append(s.reader.batch, f)
}
