package buffer

import "volur/dataplane/packet"

// A frame from an offloaded port may have a partial checksum. It keeps that for as long as nobody looks at its bytes,
// and so no checksum is ever computed for traffic between such ports. Only frames in the overflow region can have
// one. Clone finishes it, so no partial checksum reaches AF_XDP.

// A partialChecksum is kept with the first chunk of a frame. The zero value means that the frame has none.
type partialChecksum struct {
	// start counts from the start of the chunk, so it holds when headers are added or removed.
	start  uint16
	offset uint16
}

func (p *Pool) offsetInChunk(f Frame) uint16 { return uint16(f.Position & (1<<p.shift() - 1)) }

// SetPartialChecksum notes that a new frame's checksum is unfinished. It must fit in the frame's first span.
func (p *Pool) SetPartialChecksum(f Frame, c packet.PartialChecksum) {
	p.chunkOf(f.First()).checksum = partialChecksum{start: p.offsetInChunk(f) + c.Start, offset: c.Offset}
}

// PartialChecksum returns a frame's unfinished checksum, and reports whether it has one.
func (p *Pool) PartialChecksum(f Frame) (c packet.PartialChecksum, isPartial bool) {
	own := p.chunkOf(f.First()).checksum
	// Popping labels can take a frame's start past that of a checksum which made no sense.
	if own.start < p.offsetInChunk(f)+packet.EthernetLen {
		return c, false
	}
	return packet.PartialChecksum{Start: own.start - p.offsetInChunk(f), Offset: own.offset}, true
}

// FinishChecksum computes a frame's checksum if that is partial. It must be called before the frame is damaged,
// or its bytes are shown to anyone.
func (p *Pool) FinishChecksum(f Frame) {
	c, isPartial := p.PartialChecksum(f)
	if !isPartial {
		return
	}
	p.chunkOf(f.First()).checksum = partialChecksum{}
	p.PutChecksum(f, c, p.Headers(f)[c.Start+c.Offset:])
}

// PutChecksum computes a frame's partial checksum, and writes it to field.
func (p *Pool) PutChecksum(f Frame, c packet.PartialChecksum, field []byte) {
	var summer packet.Summer
	skip := c.Start
	for span := range p.Spans(f) {
		summer.Add(p.Bytes(span)[skip:])
		skip = 0
	}
	summer.Put(field)
}
