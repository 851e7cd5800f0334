package memdev

import (
	"slices"

	"volur/bpf"
	"volur/dataplane/packet"
)

// OffloadQueue is a dataplane.OffloadQueue in memory. Each of its packets begins with a virtio-net header.
// It is not safe for concurrent use.
type OffloadQueue struct {
	// Sent is the packets that the plane has written.
	Sent [][]byte
	// Refusing makes every write fail.
	Refusing bool
	// Dropped is what Missed returns.
	Dropped uint64

	arrivals []bpf.Arrival
	packets  [][]byte
}

// Deliver queues a packet that stands for some segments. Its time is by CLOCK_MONOTONIC, or 0 if unknown.
func (q *OffloadQueue) Deliver(data []byte, segments int, time int64) {
	q.arrivals = append(q.arrivals, bpf.Arrival{Time: time, Length: len(data) - packet.VirtioLen, Segments: segments})
	q.packets = append(q.packets, data)
}

// Take returns Sent and empties it.
func (q *OffloadQueue) Take() [][]byte {
	sent := q.Sent
	q.Sent = nil
	return sent
}

// FD implements dataplane.OffloadQueue.
func (q *OffloadQueue) FD() int { return -1 }

// Peek implements dataplane.OffloadQueue.
func (q *OffloadQueue) Peek() (next bpf.Arrival, ok bool) {
	if len(q.arrivals) == 0 {
		return bpf.Arrival{}, false
	}
	return q.arrivals[0], true
}

// Read implements dataplane.OffloadQueue.
func (q *OffloadQueue) Read(buffers [][]byte) (length int, arrival int64) {
	for _, b := range buffers {
		length += copy(b, q.packets[0][length:])
	}
	arrival = q.arrivals[0].Time
	q.arrivals = q.arrivals[1:]
	q.packets = q.packets[1:]
	return length, arrival
}

// Write implements dataplane.OffloadQueue.
func (q *OffloadQueue) Write(buffers [][]byte) bool {
	if !q.Refusing {
		q.Sent = append(q.Sent, slices.Concat(buffers...))
	}
	return !q.Refusing
}

// Missed implements dataplane.OffloadQueue.
func (q *OffloadQueue) Missed() uint64 { return q.Dropped }
