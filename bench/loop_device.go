package bench

import (
	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// A loopFrame is the bytes in which one flow's frames differ from another's: the IP checksum, both addresses and the
// source port. Storing whole frames would fill the CPU's caches, which frames from a NIC do not.
type loopFrame [12]byte

// loopFrameOffset is where those bytes begin in a frame.
const loopFrameOffset = packet.EthernetLen + 10

// A loopDevice is a dataplane.Device in memory, and also its only dataplane.Socket. It receives the same frames over
// and over, and discards what it is given to send. It allocates nothing once it is open.
type loopDevice struct {
	// template has the bytes that all frames share.
	template [packet.ShortestFrame]byte
	frames   []loopFrame
	// next is the index in frames of the next frame to receive.
	next int
	// due is how many frames are waiting to be received.
	due int
	// sent counts the frames that were sent.
	sent int
	// extraFrame, if not nil, is received once, before the frames that are due.
	extraFrame []byte

	memory    []byte
	chunkMask uint64
	// fill and completed stand for AF_XDP's fill ring and completion ring.
	fill, completed []uint64
}

// setFlow makes frames[index] a UDP frame with the given addresses and source port.
func (d *loopDevice) setFlow(index int, envelope packet.Envelope, srcPort uint16) {
	const discardPort = 9
	envelope.UDP4(d.template[:], srcPort, discardPort)
	d.frames[index] = loopFrame(d.template[loopFrameOffset:])
}

func (d *loopDevice) Queues() int     { return 1 }
func (d *loopDevice) ZeroCopy() bool  { return false }
func (d *loopDevice) Dropped() uint64 { return 0 }

func (d *loopDevice) Open(_ int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (dataplane.Socket, error) {
	d.memory = umem.Bytes
	d.fill = fill
	d.completed = make([]uint64, 0, options.TXSize)
	d.chunkMask = uint64(umem.ChunkSize - 1)
	return d, nil
}

func (d *loopDevice) Fill(addrs []uint64) { d.fill = append(d.fill, addrs...) }

func (d *loopDevice) Receive(into []xsk.Desc) int {
	if d.extraFrame != nil && len(d.fill) > 0 {
		addr := d.fill[len(d.fill)-1]&^d.chunkMask + xsk.Headroom
		into[0] = xsk.Desc{Addr: addr, Len: uint32(copy(d.memory[addr:], d.extraFrame))}
		d.fill = d.fill[:len(d.fill)-1]
		d.extraFrame = nil
		return 1
	}

	count := min(d.due, len(into), len(d.fill), len(d.frames)-d.next)
	memory := d.memory
	frames := d.frames[d.next:][:count]
	chunks := d.fill[len(d.fill)-count:]
	template := d.template
	for i := range frames {
		addr := chunks[i]&^d.chunkMask + xsk.Headroom
		into[i] = xsk.Desc{Addr: addr, Len: packet.ShortestFrame}
		frame := (*[packet.ShortestFrame]byte)(memory[addr:])
		*frame = template
		*(*loopFrame)(frame[loopFrameOffset:]) = frames[i]
	}

	d.due -= count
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
