package dataplane

import (
	"fmt"
	"math"
	"math/bits"

	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// A frame is passed by value. Whoever holds one must send it, drop it or pass it on.
type frame struct {
	at ticks // when it reaches the end of the lane that it is on
	// position and length are those of its first part.
	position uint32
	length   uint16
	size     uint16 // above length in a jumbo frame, whose other parts are chained to the first
}

// A part is the bytes of a frame that lie in one chunk.
type part struct {
	position uint32 // in the worker's memory
	length   uint16
}

func (f frame) first() part { return part{f.position, f.length} }

func (f frame) isJumbo() bool { return f.size != f.length }

// A region is a run of chunks with a free list of its own. All but the overflow region are UMEMs.
//
// The kernel's bookkeeping for a UMEM grows with its chunks times its sockets, so one UMEM for a
// thousand hosts would take gigabytes. Instead a few sockets share each. Frames cross switches
// uncopied whatever their region, and are copied once if they leave by a socket of another.
type region struct {
	umem xsk.UMEM
	base uint32
	// free has, as the rings do, an address from base of any byte in each chunk.
	free    []uint64
	reserve int // kept free for frames that are copied in to be sent
}

func (r *region) holds(f frame) bool { return f.position-r.base < uint32(len(r.umem.Bytes)) }

// take removes count chunks from the free list. They are valid until the next is put on it.
func (r *region) take(count int) []uint64 {
	taken := r.free[len(r.free)-count:]
	r.free = r.free[:len(r.free)-count]
	return taken
}

type chunk struct {
	next   part // of its jumbo frame
	region uint16
}

type pool struct {
	memory    []byte
	mapping   *xsk.Memory
	chunkBits uint8
	chunks    []chunk
	regions   []region
	// overflow holds the frames that switches make and those in long queues. It is not registered
	// with the kernel, so only the part that was ever used takes up memory.
	overflow *region
}

// newPool makes the overflow region from the first size.
func newPool(chunkSize int, regionSizes []int) (pool, error) {
	total := 0
	for _, chunks := range regionSizes {
		total += chunks
	}
	if total*chunkSize > math.MaxUint32 {
		return pool{}, fmt.Errorf("a worker would need %d MB for its rings, and has 4096: use fewer hosts, or links in memory", total*chunkSize>>20)
	}
	mapping, err := xsk.Map(total * chunkSize)
	if err != nil {
		return pool{}, err
	}
	p := pool{memory: mapping.Bytes, mapping: mapping, chunkBits: uint8(bits.TrailingZeros(uint(chunkSize))), chunks: make([]chunk, total)}
	first := 0
	for index, chunks := range regionSizes {
		r := region{base: uint32(first * chunkSize), free: make([]uint64, chunks)}
		r.umem = xsk.UMEM{Bytes: p.memory[r.base:][:chunks*chunkSize], ChunkSize: chunkSize}
		for i := range chunks {
			r.free[chunks-1-i] = uint64(i * chunkSize)
			p.chunks[first+i].region = uint16(index)
		}
		p.regions, first = append(p.regions, r), first+chunks
	}
	p.overflow = &p.regions[0]
	return p, nil
}

func (p *pool) chunkOf(pt part) *chunk { return &p.chunks[pt.position>>(p.chunkBits&31)] }

func (p *pool) bytes(pt part) []byte {
	return p.memory[pt.position : int(pt.position)+int(pt.length)]
}

// head returns the first part of a frame, which has its headers.
func (p *pool) head(f frame) packet.Ethernet { return p.bytes(f.first()) }

// headAt may reach past the end of a short frame, though never past that of its chunk.
func headAt(memory []byte, f frame) *packet.Head {
	start := int(f.position)
	return (*packet.Head)(memory[start : start+packet.HeadLen : start+packet.HeadLen])
}

// parts yields the parts of a frame.
func (p *pool) parts(f frame) func(yield func(part) bool) {
	return func(yield func(part) bool) {
		for pt, left := f.first(), f.size; yield(pt) && left > pt.length; pt = p.chunkOf(pt).next {
			left -= pt.length
		}
	}
}

func (p *pool) chunksIn(f frame) (count int) {
	for range p.parts(f) {
		count++
	}
	return count
}

func (p *pool) release(f frame) {
	for pt := range p.parts(f) {
		r := &p.regions[p.chunkOf(pt).region]
		r.free = append(r.free, uint64(pt.position-r.base)) // within its capacity
	}
}

// store copies data into a chunk of a region, which must have one free.
func (p *pool) store(data []byte, r *region) part {
	start := uint32(r.take(1)[0]) >> (p.chunkBits & 31) << (p.chunkBits & 31)
	pt := part{r.base + start + xsk.Headroom, uint16(len(data))}
	copy(p.bytes(pt), data)
	return pt
}

// clone copies a frame into a region, if that has room.
func (p *pool) clone(f frame, r *region) (copied frame, hadRoom bool) {
	if len(r.free) < p.chunksIn(f) {
		return f, false
	}
	var first part
	link := &first
	for pt := range p.parts(f) {
		*link = p.store(p.bytes(pt), r)
		link = &p.chunkOf(*link).next
	}
	f.position = first.position
	return f, true
}
