// Package memdev simulates network interfaces in memory, so that a plane runs without root or a clock.
//
// This package is not part of Volur's public API, and may change in any release.
package memdev

import (
	"slices"

	"volur/dataplane"
	"volur/dataplane/xsk"
	"volur/topo/graph"
)

// Device is a dataplane.Device in memory. It is not safe for concurrent use.
type Device struct {
	// Sent is the frames that the plane has sent, unless Peer takes them.
	Sent [][]byte
	// Peer receives what the device sends, as if by a cable, unless it is nil.
	Peer *Device
	// Stuck makes the device send nothing, and Refusing makes it drop every frame.
	Stuck, Refusing bool

	queues []*queue
}

// New returns a device with that many queues.
func New(queues int) *Device { return &Device{queues: make([]*queue, queues)} }

// ForHosts returns a device for each host, and their attachments.
func ForHosts(t *graph.Topology, queues int) ([]*Device, []dataplane.Attachment) {
	var devices []*Device
	var attachments []dataplane.Attachment
	for host := range t.Hosts {
		device := New(queues)
		devices = append(devices, device)
		attachments = append(attachments, dataplane.Attachment{Out: t.TowardsHost(host), Device: device})
	}
	return devices, attachments
}

// Queues implements dataplane.Device.
func (d *Device) Queues() int { return len(d.queues) }

// Open implements dataplane.Device.
func (d *Device) Open(index int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (dataplane.Socket, error) {
	d.queues[index] = &queue{device: d, index: index, umem: umem, txSize: options.TXSize, fill: slices.Clone(fill)}
	return d.queues[index], nil
}

// Deliver has a queue receive a frame, or miss it if the fill ring is empty, as the kernel would.
func (d *Device) Deliver(index int, frame []byte) {
	q := d.queues[index]
	room := q.umem.ChunkSize - xsk.Headroom
	if len(q.fill)*room < max(1, len(frame)) {
		q.missed++
		return
	}
	for more := true; more; {
		desc := xsk.Desc{Addr: q.fill[0]&^uint64(q.umem.ChunkSize-1) + xsk.Headroom}
		desc.Len = uint32(copy(q.umem.Bytes[desc.Addr:][:room], frame))
		more = len(frame) > room
		frame = frame[desc.Len:]
		if more {
			desc.Options = xsk.Continued
		}
		q.fill = q.fill[1:]
		q.rx = append(q.rx, desc)
	}
}

// Take returns Sent and empties it.
func (d *Device) Take() [][]byte {
	sent := d.Sent
	d.Sent = nil
	return sent
}

type queue struct {
	device          *Device
	index, txSize   int
	umem            *xsk.UMEM
	fill, completed []uint64
	rx, tx          []xsk.Desc
	missed          uint64
}

func (q *queue) FD() int                 { return -1 }
func (q *queue) Fill(addrs []uint64)     { q.fill = append(q.fill, addrs...) }
func (q *queue) Missed() (uint64, error) { return q.missed, nil }

func (q *queue) Receive(into []xsk.Desc) int {
	count := copy(into, q.rx)
	q.rx = q.rx[count:]
	return count
}

func (q *queue) Send(descs []xsk.Desc) bool {
	if len(q.tx)+len(descs) > q.txSize {
		return false
	}
	q.tx = append(q.tx, descs...)
	return true
}

func (q *queue) Flush() (refused int, again bool) {
	d := q.device
	if d.Stuck {
		return 0, len(q.tx) > 0
	}
	var frame []byte
	for _, desc := range q.tx {
		frame = append(frame, q.umem.Bytes[desc.Addr:][:desc.Len]...)
		q.completed = append(q.completed, desc.Addr)
		switch {
		case desc.Options&xsk.Continued != 0:
			continue
		case d.Refusing:
			refused++
		case d.Peer != nil:
			d.Peer.Deliver(q.index, frame)
		default:
			d.Sent = append(d.Sent, frame)
		}
		frame = nil
	}
	q.tx = nil
	return refused, false
}

func (q *queue) Completed(into []uint64) int {
	count := copy(into, q.completed)
	q.completed = q.completed[count:]
	return count
}

func (q *queue) Unsent() int {
	frames := 0
	for _, desc := range q.tx {
		if desc.Options&xsk.Continued == 0 {
			frames++
		}
	}
	return frames
}
