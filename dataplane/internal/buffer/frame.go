// Package buffer holds the frames of one worker: their descriptors, and the pool of chunks that they lie in.
//
// One rule of ownership holds throughout the dataplane. Whoever has a Frame must pass it on, send it or
// release it, exactly once.
package buffer

import (
	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
)

// A Frame describes an Ethernet frame in a Pool. It has 16 bytes and is passed by value.
type Frame struct {
	// At is when the frame reaches the end of the link direction that it is on.
	At clock.Ticks
	// Position and Length are those of the frame's first Span.
	Position uint32
	Length   uint16
	// Size is the length of the whole frame. It exceeds Length in a jumbo frame, which is a chain of spans.
	Size uint16
}

// A Span is the bytes of a frame that lie in one chunk.
type Span struct {
	// Position is an offset into Pool.Memory.
	Position uint32
	Length   uint16
}

// MaxSpans is the number of chunks that a frame of the largest MTU can take up.
const MaxSpans = 4

// First returns the span that holds the frame's headers.
func (f Frame) First() Span { return Span{f.Position, f.Length} }

// IsChained reports whether the frame has more than one span.
func (f Frame) IsChained() bool { return f.Size != f.Length }

// TrimFront returns the frame without its first count bytes, which must lie in the first span.
func (f Frame) TrimFront(count uint16) Frame {
	return Frame{f.At, f.Position + uint32(count), f.Length - count, f.Size - count}
}

// GrowFront returns the frame with count more bytes in front, taken from its chunk's headroom.
func (f Frame) GrowFront(count uint16) Frame {
	return Frame{f.At, f.Position - uint32(count), f.Length + count, f.Size + count}
}

// Head returns the start of the frame as an array. It may reach past the end of a short frame, but never
// past the end of its chunk. It takes Pool.Memory and not the Pool, so that a loop can keep that in registers.
func (f Frame) Head(memory []byte) *packet.Head {
	start := int(f.Position)
	return (*packet.Head)(memory[start : start+packet.HeadLen : start+packet.HeadLen])
}
