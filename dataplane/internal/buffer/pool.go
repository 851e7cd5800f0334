package buffer

import (
	"fmt"
	"iter"
	"math"
	"math/bits"
	"slices"

	"volur/dataplane/internal/clock"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

// A Pool is the frame memory of one worker, cut into chunks of one size. Only that worker may use it.
type Pool struct {
	Memory []byte
	// Overflow holds the frames that switches generate and the frames of long queues. It is not registered
	// with the kernel, so only the pages that were ever used take up memory.
	Overflow *Region
	// Regions are the UMEMs.
	Regions []Region

	all       []Region // Overflow, and then Regions
	mapping   *xsk.Memory
	chunkBits uint8
	chunks    []chunk
}

type chunk struct {
	next     Span            // the following span, if the chunk holds a piece of a jumbo frame
	checksum partialChecksum // of the frame, if the chunk holds its first span
	region   uint16          // an index into Pool.all
}

// NewPool maps an overflow region and some UMEMs. Their sizes are in chunks, and chunkSize is a power of two.
func NewPool(chunkSize, overflowSize int, regionSizes []int) (*Pool, error) {
	sizes := append([]int{overflowSize}, regionSizes...)
	total := 0
	for _, chunks := range sizes {
		total += chunks
	}
	if total*chunkSize > math.MaxUint32 {
		const message = "a worker would need %d MB for its rings, and has 4096: use fewer hosts, or links in memory"
		return nil, fmt.Errorf(message, total*chunkSize>>20)
	}
	mapping, err := xsk.Map(total * chunkSize)
	if err != nil {
		return nil, err
	}

	p := &Pool{
		Memory:    mapping.Bytes,
		mapping:   mapping,
		chunkBits: uint8(bits.TrailingZeros(uint(chunkSize))),
		chunks:    make([]chunk, total),
	}
	first := 0
	for index, chunks := range sizes {
		r := Region{Base: uint32(first * chunkSize), free: make([]uint64, chunks)}
		r.UMEM = xsk.UMEM{Bytes: p.Memory[r.Base:][:chunks*chunkSize], ChunkSize: chunkSize}
		for i := range chunks {
			r.free[chunks-1-i] = uint64(i * chunkSize)
			p.chunks[first+i].region = uint16(index)
		}
		p.all = append(p.all, r)
		first += chunks
	}
	p.Overflow = &p.all[0]
	p.Regions = p.all[1:]
	return p, nil
}

// Close unmaps the memory.
func (p *Pool) Close() error { return p.mapping.Unmap() }

// HugePages reports whether the memory came from the kernel's reserved huge pages.
func (p *Pool) HugePages() bool { return p.mapping.HugePages }

// Count returns the number of chunks, and how many of them are free.
func (p *Pool) Count() (total, free int) {
	for i := range p.all {
		free += p.all[i].Free()
	}
	return len(p.chunks), free
}

// shift is chunkBits, masked so that the compiler need not check for a shift that is too wide.
func (p *Pool) shift() uint8 { return p.chunkBits & 31 }

func (p *Pool) chunkOf(s Span) *chunk { return &p.chunks[s.Position>>p.shift()] }

// Bytes returns the contents of a span.
func (p *Pool) Bytes(s Span) []byte { return p.Memory[s.Position : int(s.Position)+int(s.Length)] }

// Headers returns the first span of a frame, which holds its headers.
func (p *Pool) Headers(f Frame) packet.Ethernet { return p.Bytes(f.First()) }

// Chain makes next the span that follows last in a jumbo frame.
func (p *Pool) Chain(last, next Span) { p.chunkOf(last).next = next }

// Spans yields the spans of a frame in order.
func (p *Pool) Spans(f Frame) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		span := f.First()
		for left := f.Size; yield(span) && left > span.Length; span = p.chunkOf(span).next {
			left -= span.Length
		}
	}
}

// ChunksIn returns the number of chunks that a frame takes up.
func (p *Pool) ChunksIn(f Frame) (count int) {
	for range p.Spans(f) {
		count++
	}
	return count
}

// Release frees the chunks of a frame.
func (p *Pool) Release(f Frame) {
	for span := range p.Spans(f) {
		r := &p.all[p.chunkOf(span).region]
		r.free = append(r.free, uint64(span.Position-r.Base))
	}
}

// Allocate returns a frame of one span in the overflow region, with unspecified bytes. It fails if the region is
// full, or a chunk cannot hold that many bytes.
func (p *Pool) Allocate(size int) (f Frame, ok bool) {
	if p.Overflow.Free() == 0 || size > p.spanCapacity() {
		return Frame{}, false
	}
	span := p.allocate(size, p.Overflow)

	// If all frames began at the same place in their chunks, their headers would compete for a few sets of the cache.
	const cacheLine, places = 64, 5
	if shift := span.Position >> p.shift() % places * cacheLine; size+int(shift) <= p.spanCapacity() {
		span.Position += shift
	}
	return Frame{Position: span.Position, Length: span.Length, Size: span.Length}, true
}

// NewFrame copies data into the overflow region. It fails if the region has too few free chunks.
func (p *Pool) NewFrame(data []byte, at clock.Ticks) (f Frame, ok bool) {
	capacity := p.spanCapacity()
	if p.Overflow.Free()*capacity < max(1, len(data)) {
		return Frame{}, false
	}
	last := p.store(data[:min(len(data), capacity)], p.Overflow)
	f = Frame{At: at, Position: last.Position, Length: last.Length, Size: uint16(len(data))}
	for piece := range slices.Chunk(data[last.Length:], capacity) {
		next := p.store(piece, p.Overflow)
		p.Chain(last, next)
		last = next
	}
	return f, true
}

// Clone finishes a frame's checksum, and copies it into a region. It fails if the region has too few free chunks.
func (p *Pool) Clone(f Frame, r *Region) (copied Frame, ok bool) {
	if r.Free() < p.ChunksIn(f) {
		return f, false
	}
	p.FinishChecksum(f)

	var first Span
	next := &first
	for span := range p.Spans(f) {
		*next = p.store(p.Bytes(span), r)
		next = &p.chunkOf(*next).next
	}
	f.Position = first.Position
	return f, true
}

// spanCapacity returns the most bytes that a chunk holds after its headroom.
func (p *Pool) spanCapacity() int { return 1<<p.shift() - xsk.Headroom }

// allocate takes a chunk of a region, which must have one free.
func (p *Pool) allocate(length int, r *Region) Span {
	chunkStart := uint32(r.Take(1)[0]) >> p.shift() << p.shift()
	span := Span{Position: r.Base + chunkStart + xsk.Headroom, Length: uint16(length)}
	p.chunkOf(span).checksum = partialChecksum{}
	return span
}

// store copies data into a chunk of a region, which must have one free.
func (p *Pool) store(data []byte, r *Region) Span {
	span := p.allocate(len(data), r)
	copy(p.Bytes(span), data)
	return span
}
