package memdev

import (
	"slices"

	"golang.org/x/sys/unix"

	"volur/dataplane/xsk"
)

// A queue plays the kernel and the driver for one socket.
type queue struct {
	device      *Device
	index       int
	umem        *xsk.UMEM
	multiBuffer bool
	rings       *xsk.KernelEnd
	// incomplete has the chunks of the frames that have been sent, until they go on the completion ring.
	incomplete []uint64
	missed     uint64
}

func (q *queue) receive(frame []byte) {
	room, most := q.buffers()
	count := max(1, (len(frame)+room-1)/room)
	isZeroCopy := q.device.ZeroCopy()
	if count > most {
		if !isZeroCopy {
			q.missed++
		}
		return
	}

	chunks := q.rings.TakeEmpty(count)
	switch {
	case chunks == nil && isZeroCopy:
		q.device.dropped++
	case chunks == nil:
		q.missed++
	case !q.rings.Deliver(q.store(frame, chunks, room)):
		panic("memdev: the socket has more chunks than its RX ring holds")
	}
}

// store copies a frame into chunks.
func (q *queue) store(frame []byte, chunks []uint64, room int) (descs []xsk.Desc) {
	for _, chunk := range chunks {
		desc := xsk.Desc{Addr: chunk&^uint64(q.umem.ChunkSize-1) + xsk.Headroom, Options: xsk.Continued}
		desc.Len = uint32(copy(q.umem.Bytes[desc.Addr:][:room], frame))
		frame = frame[desc.Len:]
		descs = append(descs, desc)
	}
	descs[len(descs)-1].Options = 0
	return descs
}

// Missed implements xsk.Simulator.
func (q *queue) Missed() uint64 { return q.missed }

// Kick implements xsk.Simulator. In copy mode it sends one batch, and stops at a frame that is refused.
func (q *queue) Kick() unix.Errno {
	const batch = 32
	d := q.device
	if !d.ZeroCopy() {
		defer q.complete()
	}
	for sent := 0; !d.Stuck && (d.ZeroCopy() || sent < batch); sent++ {
		descs := q.rings.TakeFrame(len(q.incomplete))
		if descs == nil {
			return 0
		}
		var frame []byte
		for _, desc := range descs {
			frame = slices.Concat(frame, q.umem.Bytes[desc.Addr:][:desc.Len])
			q.incomplete = append(q.incomplete, desc.Addr)
		}
		if d.Refusing {
			return unix.EBUSY
		}
		d.transmit(q.index, frame)
	}
	return unix.EAGAIN
}

func (q *queue) complete() {
	q.rings.Complete(q.incomplete)
	q.incomplete = q.incomplete[:0]
}
