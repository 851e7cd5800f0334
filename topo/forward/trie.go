package forward

import (
	"cmp"
	"slices"
)

// A Match is the outcome of a longest-prefix look-up: a group and the length of its prefix.
// The zero Match is no route.
type Match uint32

const (
	groupBits = 23
	// childFlag marks a trie slot that holds the index of the next node in place of a Match.
	childFlag Match = 1 << 31
)

func newMatch(route Route) Match { return Match(route.Prefix.Bits()<<groupBits | (route.Group + 1)) }

// PrefixLen is the length of the prefix that matched.
func (m Match) PrefixLen() int { return int(m >> groupBits) }

func (m Match) entry() int { return int(m & (1<<groupBits - 1)) }

// A trie takes one byte of the address at each node, and holds a prefix in every slot it covers.
// A look-up is thus a chain of loads with no backtracking, and the CPU can overlap those of a batch.
type trie [][256]Match

const root4, root6 = 0, 1

func newTrie(routes []Route) trie {
	shortestFirst := slices.Clone(routes)
	slices.SortStableFunc(shortestFirst, func(a, b Route) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) })
	t := make(trie, 2)
	for _, route := range shortestFirst {
		t.insert(route)
	}
	return slices.Clone(t) // without the slack that append left
}

// insert relies on the trie holding no longer prefix.
func (t *trie) insert(route Route) {
	raw := route.Prefix.Masked().Addr().As16()
	node := root6
	addr := raw[:]
	length := route.Prefix.Bits()
	if route.Prefix.Addr().Is4() {
		node, addr = root4, raw[12:]
	}
	for ; length > 8; addr, length = addr[1:], length-8 {
		node = t.child(node, addr[0])
	}
	for i := range 1 << (8 - length) {
		(*t)[node][int(addr[0])+i] = newMatch(route)
	}
}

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

// lookupAll gives each key of a batch all four steps, as a branch on the length of its
// prefix would be mispredicted.
func (t trie) lookupAll(b *Batch, count int) {
	root := &t[root4]
	for i := range min(count, BatchSize) {
		addr := uint32(b.Keys[i].Addrs[0])
		b.Matches[i] = t.step(t.step(t.step(root[addr>>24], byte(addr>>16)), byte(addr>>8)), byte(addr))
	}
}

func (t trie) step(slot Match, b byte) Match {
	ifChild := Match(int32(slot) >> 31)
	return t[slot&^childFlag&ifChild][b]&ifChild | slot&^ifChild
}

func (t trie) lookup6(high, low uint64) Match {
	slot := t[root6][high>>56]
	for slot&childFlag != 0 {
		high, low = high<<8|low>>56, low<<8
		slot = t[slot&^childFlag][high>>56]
	}
	return slot
}
