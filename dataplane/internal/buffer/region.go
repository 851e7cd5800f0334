package buffer

import "volur/dataplane/xsk"

// A Region is a run of chunks with a free list of its own. Each but the overflow region is a UMEM.
//
// The kernel's bookkeeping for a UMEM grows with its chunks times its sockets, so one UMEM for a
// thousand hosts would take gigabytes. Instead a few sockets share each. A frame crosses switches
// uncopied whatever its region, and is copied once if it leaves by a socket of another region.
type Region struct {
	UMEM xsk.UMEM
	// Base is the offset of the region in Pool.Memory.
	Base uint32
	// free lists the free chunks as AF_XDP's rings do: by the offset from Base of any byte in the chunk.
	// Its capacity is the number of chunks, so appending never allocates.
	free []uint64
}

// Holds reports whether a frame lies in the region.
func (r *Region) Holds(f Frame) bool { return f.Position-r.Base < uint32(len(r.UMEM.Bytes)) }

// Free returns the number of free chunks.
func (r *Region) Free() int { return len(r.free) }

// Take removes count chunks from the free list. The slice is valid until a chunk is next freed.
func (r *Region) Take(count int) []uint64 {
	left := len(r.free) - count
	taken := r.free[left:]
	r.free = r.free[:left]
	return taken
}

// Reclaim frees the chunks that a socket has finished with, and returns their number. It passes completed the
// room to list them in, which saves a copy.
func (r *Region) Reclaim(completed func(into []uint64) int) int {
	before := len(r.free)
	count := completed(r.free[before:cap(r.free)])
	r.free = r.free[:before+count]
	return count
}
