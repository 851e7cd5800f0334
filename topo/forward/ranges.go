package forward

import (
	"encoding/binary"
	"math/bits"
)

// mostInTrie is the number of IPv4 routes above which a trie would not stay in the caches.
const mostInTrie = 2048

// ranges is a compact IPv4 table after DXR (Zec, Rizzo and Mikuc, 2012). Prefixes are flattened
// into ranges of addresses. The high half of an address picks a run of them to search by its low
// half. A hundred thousand routes take about a megabyte.
type ranges struct {
	// first[h] is the range that holds the lowest address with high half h, and first[h+1] the last that can hold another.
	first [1<<16 + 1]uint32
	// bounds has for each range the low half of its last address, and below that its index in matches.
	bounds  []uint32
	matches []Match
}

type addrRange struct {
	last  uint32
	match Match
}

// flatten turns sorted IPv4 routes into ranges that cover all addresses, in order.
func flatten(routes []Route) (flat []addrRange) {
	open, next := []addrRange{{last: 1<<32 - 1}}, int64(0) // the prefixes that hold next, longest last
	closeUpTo := func(end int64) {
		for next < end {
			inner := open[len(open)-1]
			if last := min(int64(inner.last), end-1); last >= next {
				flat = append(flat, addrRange{uint32(last), inner.match})
				next = last + 1
			}
			if int64(inner.last) < next {
				open = open[:len(open)-1]
			}
		}
	}
	for _, route := range routes {
		addr := route.Prefix.Masked().Addr().As4()
		first := binary.BigEndian.Uint32(addr[:])
		closeUpTo(int64(first))
		open = append(open, addrRange{first | uint32(uint64(1<<32-1)>>route.Prefix.Bits()), newMatch(route)})
	}
	closeUpTo(1 << 32)
	return flat
}

// newRanges returns nil if the routes have too many different outcomes.
func newRanges(routes []Route) *ranges {
	r := new(ranges)
	indexOf := map[Match]uint32{}
	high := uint32(0)
	r.bounds = []uint32{0} // for a finished search to read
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

// A search is the ranges that may hold an address: count from first on. Only the last of them can
// end beyond the address's high half, and its bound is never needed.
type search struct {
	first, count, low uint32
}

func (r *ranges) begin(addr uint32) search {
	first := r.first[addr>>16]
	return search{first, r.first[addr>>16+1] - first + 1, addr << 16}
}

// halve has no branch, and leaves a finished search as it is.
func (s *search) halve(bounds []uint32) {
	half := s.count / 2
	beyond := uint32((int64(bounds[s.first+half-1]) - int64(s.low)) >> 63)
	s.first, s.count = s.first+half&beyond, s.count-half
}

func (r *ranges) outcome(s search) Match { return r.matches[uint16(r.bounds[s.first])] }

func (r *ranges) lookup(addr uint32) Match {
	s := r.begin(addr)
	for s.count > 1 {
		s.halve(r.bounds)
	}
	return r.outcome(s)
}

// lookupAll moves the searches of a batch on in step so that their cache misses overlap.
func (r *ranges) lookupAll(b *Batch, count int) {
	searches, longest := b.searches[:count], uint32(0)
	for i := range searches {
		searches[i] = r.begin(uint32(b.Keys[i].Addrs[0]))
		longest |= searches[i].count - 1
	}
	for range bits.Len32(longest) {
		for i := range searches {
			searches[i].halve(r.bounds)
		}
	}
	for i := range searches {
		b.Matches[i] = r.outcome(searches[i])
	}
}
