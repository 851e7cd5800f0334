package bench

import (
	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// A loopFrame is the bytes that tell a frame from the others: the IP checksum, both addresses and the source port.
// Whole frames would fill the caches, as a NIC's do not.
type loopFrame [12]byte

const loopFrameOffset = packet.EthernetLen + 10

// A loopDevice receives the same frames round and round, and discards what it is to send.
// It allocates nothing once it is open.
type loopDevice struct {
	common [packet.ShortestFrame]byte
	frames []loopFrame
	next   int
	due    int // frames to receive
	sent   int
	extra  []byte // a frame to receive once, before those

	memory          []byte
	chunkMask       uint64
	fill, completed []uint64
}

func (d *loopDevice) Queues() int { return 1 }

func (d *loopDevice) Open(_ int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (dataplane.Socket, error) {
	d.memory = umem.Bytes
	d.fill = fill
	d.completed = make([]uint64, 0, options.TXSize)
	d.chunkMask = uint64(umem.ChunkSize - 1)
	return d, nil
}

func (d *loopDevice) Fill(addrs []uint64) { d.fill = append(d.fill, addrs...) }

func (d *loopDevice) Receive(into []xsk.Desc) int {
	if d.extra != nil && len(d.fill) > 0 {
		addr := d.fill[len(d.fill)-1]&^d.chunkMask + xsk.Headroom
		into[0] = xsk.Desc{Addr: addr, Len: uint32(copy(d.memory[addr:], d.extra))}
		d.fill, d.extra = d.fill[:len(d.fill)-1], nil
		return 1
	}
	count := min(d.due, len(into), len(d.fill), len(d.frames)-d.next)
	memory := d.memory
	frames := d.frames[d.next:][:count]
	chunks := d.fill[len(d.fill)-count:]
	common := d.common
	for i := range frames {
		addr := chunks[i]&^d.chunkMask + xsk.Headroom
		into[i] = xsk.Desc{Addr: addr, Len: packet.ShortestFrame}
		frame := (*[packet.ShortestFrame]byte)(memory[addr:])
		*frame = common
		*(*loopFrame)(frame[loopFrameOffset:]) = frames[i]
	}
	d.due = d.due - count
	d.fill = d.fill[:len(d.fill)-count]
	d.next = (d.next + count) % max(1, len(d.frames))
	return count
}

func (d *loopDevice) Send(descs []xsk.Desc) bool {
	added := d.completed[len(d.completed):][:len(descs)]
	for i := range descs {
		added[i] = descs[i].Addr
	}
	d.completed = d.completed[:len(d.completed)+len(descs)]
	d.sent = d.sent + len(descs)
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
