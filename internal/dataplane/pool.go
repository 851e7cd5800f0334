package dataplane

import (
	"math/bits"

	"volur/internal/dataplane/xsk"
)

// A frameID is the number of a chunk in a worker's memory. A frame goes by that of its first chunk.
type frameID uint32

const noFrame = ^frameID(0)

// A frame is what a worker knows of a chunk. Whoever holds a frame must send it, drop it or pass it on.
type frame struct {
	at     ticks   // when it reaches the end of the lane that it is on
	next   frameID // behind it on that lane
	more   frameID // the next chunk of a jumbo frame
	offset uint16  // of its bytes in the chunk
	length uint16  // of those bytes
	size   uint16  // of the whole frame, in its first chunk
	region uint16
}

// A region is a run of chunks with a free list of its own. All but the overflow region are UMEMs.
//
// The kernel's bookkeeping for a UMEM grows with its chunks times its sockets, so one UMEM for a
// thousand hosts would take gigabytes. Instead a few sockets share each. Frames cross switches by
// ID whatever their region, and are copied once if they leave by a socket of another.
type region struct {
	umem    xsk.UMEM
	base    uint64 // of the UMEM in the worker's memory
	free    []frameID
	reserve int // kept free for frames that are copied in to be sent
}

// overflow holds the frames that switches make and those in long queues. It is not registered with
// the kernel, so only the part that was ever used takes up memory.
const overflow = 0

type pool struct {
	memory    []byte
	mapping   *xsk.Memory
	chunkBits uint8
	frames    []frame
	regions   []region
}

func newPool(chunkSize int, regionSizes []int) (pool, error) {
	total := 0
	for _, chunks := range regionSizes {
		total += chunks
	}
	mapping, err := xsk.Map(total * chunkSize)
	if err != nil {
		return pool{}, err
	}
	p := pool{memory: mapping.Bytes, mapping: mapping, chunkBits: uint8(bits.TrailingZeros(uint(chunkSize))), frames: make([]frame, total)}
	first := 0
	for index, chunks := range regionSizes {
		r := region{base: uint64(first * chunkSize), free: make([]frameID, chunks)}
		r.umem = xsk.UMEM{Bytes: p.memory[r.base:][:chunks*chunkSize], ChunkSize: chunkSize}
		for i := range chunks {
			r.free[chunks-1-i] = frameID(first + i)
			p.frames[first+i] = frame{region: uint16(index), more: noFrame}
		}
		p.regions, first = append(p.regions, r), first+chunks
	}
	return p, nil
}

func (p *pool) chunkStart(id frameID) uint64 { return uint64(id) << (p.chunkBits & 63) }

func (p *pool) chunkAt(position uint64) frameID { return frameID(position >> (p.chunkBits & 63)) }

// bytes returns the bytes in one chunk.
func (p *pool) bytes(id frameID) []byte {
	f := &p.frames[id]
	start := p.chunkStart(id) + uint64(f.offset)
	return p.memory[start : start+uint64(f.length)]
}

// take returns a free chunk of the region, or noFrame.
func (r *region) take() frameID {
	if len(r.free) == 0 {
		return noFrame
	}
	id := r.free[len(r.free)-1]
	r.free = r.free[:len(r.free)-1]
	return id
}

// release frees all chunks of a frame.
func (p *pool) release(id frameID) {
	for id != noFrame {
		f := &p.frames[id]
		r := &p.regions[f.region]
		r.free = append(r.free, id) // within its capacity
		id, f.more = f.more, noFrame
	}
}

// store puts data, which must fit one chunk, in a new frame. It returns noFrame if the region is spent.
func (p *pool) store(data []byte, region uint16) frameID {
	id := p.regions[region].take()
	if id != noFrame {
		f := &p.frames[id]
		f.offset, f.length, f.size = xsk.Headroom, uint16(len(data)), uint16(len(data))
		copy(p.bytes(id), data)
	}
	return id
}

// clone copies a frame into a region. It returns noFrame if that is spent.
func (p *pool) clone(id frameID, region uint16) frameID {
	copied := p.store(p.bytes(id), region)
	if copied == noFrame {
		return noFrame
	}
	from, to := &p.frames[id], &p.frames[copied]
	to.at, to.size = from.at, from.size
	if from.more != noFrame {
		if to.more = p.clone(from.more, region); to.more == noFrame {
			p.release(copied)
			return noFrame
		}
	}
	return copied
}

func (p *pool) chunksIn(id frameID) (chunks int) {
	for ; id != noFrame; id = p.frames[id].more {
		chunks++
	}
	return chunks
}
