package forward

import "sort"

// A Table is a State that has been compiled for look-ups. It never changes, so threads can share it.
type Table struct {
	Hasher Hasher
	hash   Hash
	trie   trie
	// ranges holds the IPv4 routes instead of the trie if there are many of them. Otherwise it is nil.
	ranges *rangeTable
	// entries[0] stands for no route, and entries[i+1] is group i of the State.
	entries []Entry
}

// Compile returns the table for s that is fastest to look up in.
func Compile(s *State) *Table { return compile(s, maxTrieRoutes) }

// CompileSmall is Compile for a predictor, which may hold thousands of tables. It leaves out the index of a quarter of
// a megabyte that Compile builds for a switch with many routes.
func CompileSmall(s *State) *Table { return compile(s, len(s.Routes)) }

// compile puts the IPv4 routes in a rangeTable if there are more than trieLimit of them.
func compile(s *State, trieLimit int) *Table {
	t := &Table{
		Hasher:  newHasher(s.Hash),
		hash:    s.Hash,
		entries: make([]Entry, 1+len(s.Groups)),
	}

	routes := s.Routes // sorted, with IPv4 first
	ipv4Count := sort.Search(len(routes), func(i int) bool { return routes[i].Prefix.Addr().Is6() })
	if ipv4Count > trieLimit {
		t.ranges = newRangeTable(routes[:ipv4Count])
		if t.ranges != nil {
			routes = routes[ipv4Count:]
		}
	}
	t.trie = newTrie(routes)

	t.entries[0] = Entry{fixed: NoRoute}
	for i, group := range s.Groups {
		t.entries[i+1] = newEntry(s, group)
	}
	return t
}

// Lookup finds the longest prefix that holds the destination of k.
func (t *Table) Lookup(k *Key) Match {
	switch {
	case k.IPv6:
		return t.trie.lookup6(k.Addrs[2], k.Addrs[3])
	case t.ranges != nil:
		return t.ranges.lookup(uint32(k.Addrs[0]))
	}
	return t.trie.lookup4(uint32(k.Addrs[0]))
}

// Entry returns the next hops of a match.
func (t *Table) Entry(m Match) *Entry { return &t.entries[m.entry()] }

// Egress is the forwarding decision for a key whose Lookup gave m. It returns a port, Local or NoRoute.
func (t *Table) Egress(m Match, k *Key) int { return t.Choose(t.Entry(m), k) }

// Choose is Egress for a caller that has the Entry already.
func (t *Table) Choose(entry *Entry, k *Key) int {
	if !entry.Multipath() {
		return entry.fixed
	}
	if entry.bounds != nil {
		return entry.pickByThreshold(t.hash.linuxSum(k))
	}
	return entry.Pick(t.Hasher.Sum(k))
}

// WithHash returns a table with the same routes and other hash settings.
func (t *Table) WithHash(h Hash) *Table {
	changed := *t
	changed.Hasher = newHasher(h)
	changed.hash = h
	return &changed
}
