package bench

import (
	"volur/internal/dataplane"
	"volur/internal/dataplane/packet"
	"volur/internal/dataplane/xsk"
)

// A loopDevice receives the same frames round and round, and discards what it is to send.
// It allocates nothing once it is open.
type loopDevice struct {
	frames [][packet.ShortestFrame]byte
	next   int
	due    int // frames to receive
	sent   int

	memory          []byte
	chunkMask       uint64
	fill, completed []uint64
}

func (d *loopDevice) Queues() int { return 1 }

func (d *loopDevice) Open(_ int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (dataplane.Socket, error) {
	d.memory, d.fill, d.completed = umem.Bytes, fill, make([]uint64, 0, options.TXSize)
	d.chunkMask = uint64(umem.ChunkSize - 1)
	return d, nil
}

func (d *loopDevice) Fill(addrs []uint64) { d.fill = append(d.fill, addrs...) }

func (d *loopDevice) Receive(into []xsk.Desc) int {
	count := min(d.due, len(into), len(d.fill))
	for i, chunk := range d.fill[len(d.fill)-count:] {
		chunk &^= d.chunkMask
		into[i] = xsk.Desc{Addr: chunk + xsk.Headroom, Len: packet.ShortestFrame}
		*(*[packet.ShortestFrame]byte)(d.memory[chunk+xsk.Headroom:]) = d.frames[d.next]
		if d.next++; d.next == len(d.frames) {
			d.next = 0
		}
	}
	d.due, d.fill = d.due-count, d.fill[:len(d.fill)-count]
	return count
}

func (d *loopDevice) Send(descs []xsk.Desc) bool {
	for _, desc := range descs {
		d.completed = append(d.completed, desc.Addr)
	}
	d.sent += len(descs)
	return true
}

func (d *loopDevice) Completed(into []uint64) int {
	count := copy(into, d.completed[max(0, len(d.completed)-len(into)):])
	d.completed = d.completed[:len(d.completed)-count]
	return count
}

func (d *loopDevice) FD() int                          { return -1 }
func (d *loopDevice) Flush() (refused int, again bool) { return 0, false }
func (d *loopDevice) Unsent() int                      { return 0 }
func (d *loopDevice) Missed() (uint64, error)          { return 0, nil }
