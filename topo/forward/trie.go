package forward

import (
	"cmp"
	"slices"
)

// A Match is the result of a longest-prefix look-up: a group and the length of the prefix that led to it.
// The zero Match means no route.
type Match uint32

const (
	// entryBits is how many low bits of a Match hold an index into Table.entries. The prefix length is above them.
	entryBits = 23
	// childFlag marks a slot of a trie that holds the index of a child node instead of a Match.
	childFlag Match = 1 << 31
)

func newMatch(route Route) Match { return Match(route.Prefix.Bits()<<entryBits | (route.Group + 1)) }

// PrefixLen returns the length of the prefix that matched.
func (m Match) PrefixLen() int { return int(m >> entryBits) }

func (m Match) entry() int { return int(m & (1<<entryBits - 1)) }

// A trie is a list of nodes, each of which is indexed by one byte of the address. A prefix is stored in every slot
// that it covers. A look-up is thus a chain of loads without backtracking, and the CPU can overlap those of a batch.
type trie [][256]Match

// The indices of the root nodes for IPv4 and IPv6.
const (
	root4 = 0
	root6 = 1
)

func newTrie(routes []Route) trie {
	shortestFirst := slices.Clone(routes)
	slices.SortStableFunc(shortestFirst, func(a, b Route) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) })
	t := make(trie, 2)
	for _, route := range shortestFirst {
		t.insert(route)
	}
	return slices.Clone(t) // The copy drops the unused capacity that append left.
}

// insert adds a route. The trie must not hold a longer prefix yet.
func (t *trie) insert(route Route) {
	raw := route.Prefix.Masked().Addr().As16()
	node, addr := root6, raw[:]
	if route.Prefix.Addr().Is4() {
		node, addr = root4, raw[12:]
	}

	bitsLeft := route.Prefix.Bits()
	for ; bitsLeft > 8; bitsLeft -= 8 {
		node = t.child(node, addr[0])
		addr = addr[1:]
	}
	for i := range 1 << (8 - bitsLeft) {
		(*t)[node][int(addr[0])+i] = newMatch(route)
	}
}

// child returns the node below slot b of a node. If there is none, it makes one that inherits the slot's match.
func (t *trie) child(node int, b byte) int {
	if slot := (*t)[node][b]; slot&childFlag == 0 {
		var inherited [256]Match
		for i := range inherited {
			inherited[i] = slot
		}
		(*t)[node][b] = childFlag | Match(len(*t))
		*t = append(*t, inherited)
	}
	return int((*t)[node][b] &^ childFlag)
}

func (t trie) lookup4(addr uint32) Match {
	slot := t[root4][addr>>24]
	for slot&childFlag != 0 {
		addr <<= 8
		slot = t[slot&^childFlag][addr>>24]
	}
	return slot
}

func (t trie) lookup6(high, low uint64) Match {
	slot := t[root6][high>>56]
	for slot&childFlag != 0 {
		high, low = high<<8|low>>56, low<<8
		slot = t[slot&^childFlag][high>>56]
	}
	return slot
}

// lookupAll looks up the first count keys of a batch, which are all IPv4. Every key takes all four steps, because a
// branch on the length of its prefix would be mispredicted.
func (t trie) lookupAll(b *Batch, count int) {
	root := &t[root4]
	for i := range min(count, BatchSize) {
		addr := uint32(b.Keys[i].Addrs[0])
		slot := root[addr>>24]
		slot = t.step(slot, byte(addr>>16))
		slot = t.step(slot, byte(addr>>8))
		b.Matches[i] = t.step(slot, byte(addr))
	}
}

// step returns slot b of the child that slot points to, or slot itself if it is a Match. It has no branch.
func (t trie) step(slot Match, b byte) Match {
	ifChild := Match(int32(slot) >> 31) // all ones if childFlag is set, and otherwise zero
	return t[slot&^childFlag&ifChild][b]&ifChild | slot&^ifChild
}
