package forward

import "sort"

// Table is a State made ready for look-ups. It is never changed, so threads can share it.
type Table struct {
	Hasher  Hasher
	trie    trie
	ranges  *ranges // has the IPv4 routes in place of the trie, if they are many
	entries []Entry // entry 0 is no route; entry i+1 is group i
}

// Compile prepares s.
func Compile(s *State) *Table {
	t := &Table{Hasher: NewHasher(s.Hash), entries: make([]Entry, 1+len(s.Groups))}
	routes := s.Routes
	if ipv4 := sort.Search(len(routes), func(i int) bool { return routes[i].Prefix.Addr().Is6() }); ipv4 > mostInTrie {
		if t.ranges = newRanges(routes[:ipv4]); t.ranges != nil {
			routes = routes[ipv4:]
		}
	}
	t.trie = newTrie(routes)
	t.entries[0] = Entry{only: NoRoute}
	for i, group := range s.Groups {
		t.entries[i+1] = newEntry(s, group)
	}
	return t
}

// Lookup finds the longest prefix that holds k's destination.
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

// Egress is the forwarding decision for a key and its match: a port, Local or NoRoute.
func (t *Table) Egress(m Match, k *Key) int {
	entry := t.Entry(m)
	if !entry.Multipath() {
		return entry.only
	}
	return entry.Pick(t.Hasher.Sum(k))
}

// BatchSize is the most keys in a Batch.
const BatchSize = 64

// Batch is keys to decide for together, and the decisions.
type Batch struct {
	Keys    [BatchSize]Key
	Matches [BatchSize]Match
	Egress  [BatchSize]int32

	searches [BatchSize]search
}

// Decide is Lookup and Egress for the first count keys of a batch.
func (t *Table) Decide(b *Batch, count int) {
	if t.ranges != nil {
		t.ranges.lookupAll(b, count)
	} else {
		t.trie.lookupAll(b, count)
	}
	for i := range min(count, BatchSize) {
		if b.Keys[i].IPv6 {
			b.Matches[i] = t.Lookup(&b.Keys[i])
		}
		entry := t.Entry(b.Matches[i])
		if b.Egress[i] = int32(entry.only); entry.Multipath() {
			b.Egress[i] = int32(entry.Pick(t.Hasher.Sum(&b.Keys[i])))
		}
	}
}
