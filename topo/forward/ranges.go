package forward

import (
	"encoding/binary"
	"math/bits"
)

// maxTrieRoutes is the number of IPv4 routes above which a trie would not stay in the CPU's caches.
const maxTrieRoutes = 2048

// A rangeTable is a compact IPv4 routing table in the manner of DXR (Zec, Rizzo and Mikuc, 2012). The prefixes are
// flattened into ranges of addresses. The high 16 bits of an address select a run of ranges, and a binary search of
// that run uses the low 16 bits. A hundred thousand routes take about a megabyte.
type rangeTable struct {
	// first[h] is the index of the range that holds the lowest address whose high half is h.
	// No address with that high half lies beyond the range first[h+1].
	first [1<<16 + 1]uint32
	// bounds has a word for each range. The upper 16 bits are the low half of the range's last address, and the lower
	// 16 bits are an index into matches.
	bounds []uint32
	// matches holds each distinct result once.
	matches []Match
}

// An addrRange is the addresses up to and including last that have the same longest match.
type addrRange struct {
	last  uint32
	match Match
}

// flatten turns sorted IPv4 routes into consecutive ranges that cover all addresses.
func flatten(routes []Route) (flat []addrRange) {
	// next is the first address that flat does not cover yet.
	next := int64(0)
	// enclosing is a stack of the prefixes that hold next, the longest on top. Its bottom stands for no route.
	enclosing := []addrRange{{last: 1<<32 - 1}}
	coverUpTo := func(end int64) {
		for next < end {
			innermost := enclosing[len(enclosing)-1]
			if last := min(int64(innermost.last), end-1); last >= next {
				flat = append(flat, addrRange{uint32(last), innermost.match})
				next = last + 1
			}
			if int64(innermost.last) < next {
				enclosing = enclosing[:len(enclosing)-1]
			}
		}
	}

	for _, route := range routes {
		addr := route.Prefix.Masked().Addr().As4()
		first := binary.BigEndian.Uint32(addr[:])
		hostMask := uint32(uint64(1<<32-1) >> route.Prefix.Bits())
		coverUpTo(int64(first))
		enclosing = append(enclosing, addrRange{first | hostMask, newMatch(route)})
	}
	coverUpTo(1 << 32)
	return flat
}

// newRangeTable builds the table for sorted IPv4 routes.
// It returns nil if they have more distinct matches than 16 bits can index.
func newRangeTable(routes []Route) *rangeTable {
	r := new(rangeTable)
	r.bounds = []uint32{0} // A finished search reads the word before its range, so the first range needs one too.
	indexOf := map[Match]uint32{}
	high := uint32(0)
	for _, span := range flatten(routes) {
		if _, known := indexOf[span.match]; !known {
			indexOf[span.match] = uint32(len(r.matches))
			r.matches = append(r.matches, span.match)
		}
		for ; high <= span.last>>16; high++ {
			r.first[high] = uint32(len(r.bounds))
		}
		r.bounds = append(r.bounds, span.last<<16|indexOf[span.match])
	}
	r.first[high] = uint32(len(r.bounds) - 1)

	if len(r.matches) > 1<<16 {
		return nil
	}
	return r
}

// A search is the state of a binary search for an address: it lies in one of count ranges, beginning at first.
// Only the last of these can end at an address with another high half, and the search never compares with that one.
type search struct {
	first uint32
	count uint32
	// low is the low half of the address, shifted up so that it compares with bounds.
	low uint32
}

func (r *rangeTable) begin(addr uint32) search {
	first := r.first[addr>>16]
	return search{first: first, count: r.first[addr>>16+1] - first + 1, low: addr << 16}
}

// halve takes one step of the search, without a branch. It leaves a finished search as it is.
func (s *search) halve(bounds []uint32) {
	half := s.count / 2
	// inUpperHalf is all ones if the lower half of the ranges ends below the address, and otherwise zero.
	inUpperHalf := uint32((int64(bounds[s.first+half-1]) - int64(s.low)) >> 63)
	s.first += half & inUpperHalf
	s.count -= half
}

// result returns the match that a finished search has found.
func (r *rangeTable) result(s search) Match { return r.matches[uint16(r.bounds[s.first])] }

func (r *rangeTable) lookup(addr uint32) Match {
	s := r.begin(addr)
	for s.count > 1 {
		s.halve(r.bounds)
	}
	return r.result(s)
}

// lookupAll looks up the first count keys of a batch. It advances all searches together, one step at a time, so that
// their cache misses overlap.
func (r *rangeTable) lookupAll(b *Batch, count int) {
	searches := b.searches[:count]
	widest := uint32(0) // has as many bits as the longest search has steps
	for i := range searches {
		searches[i] = r.begin(uint32(b.Keys[i].Addrs[0]))
		widest |= searches[i].count - 1
	}
	for range bits.Len32(widest) {
		for i := range searches {
			searches[i].halve(r.bounds)
		}
	}
	for i := range searches {
		b.Matches[i] = r.result(searches[i])
	}
}
