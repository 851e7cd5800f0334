package link

import (
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
)

// heldFrames gives frames back in order of time. Those with the same time keep the order in which they came.
type heldFrames struct {
	// heap is a binary min-heap. container/heap would allocate for each frame.
	heap   []heldFrame
	pushed uint64
}

type heldFrame struct {
	buffer.Frame
	number uint64
}

func (f heldFrame) isBefore(other heldFrame) bool {
	return f.At < other.At || f.At == other.At && f.number < other.number
}

// next returns the earliest time, or clock.Never.
func (h *heldFrames) next() clock.Ticks {
	if len(h.heap) == 0 {
		return clock.Never
	}
	return h.heap[0].At
}

func (h *heldFrames) push(f buffer.Frame) {
	added := heldFrame{Frame: f, number: h.pushed}
	h.pushed++
	h.heap = append(h.heap, added)
	i := len(h.heap) - 1
	for ; i > 0 && added.isBefore(h.heap[(i-1)/2]); i = (i - 1) / 2 {
		h.heap[i] = h.heap[(i-1)/2]
	}
	h.heap[i] = added
}

// pop removes the earliest frame. There must be one.
func (h *heldFrames) pop() buffer.Frame {
	earliest := h.heap[0].Frame
	count := len(h.heap) - 1
	moved := h.heap[count]
	i := 0
	for child := 1; child < count; child = 2*i + 1 {
		if child+1 < count && h.heap[child+1].isBefore(h.heap[child]) {
			child++
		}
		if moved.isBefore(h.heap[child]) {
			break
		}
		h.heap[i] = h.heap[child]
		i = child
	}
	h.heap[i] = moved
	h.heap = h.heap[:count]
	return earliest
}
