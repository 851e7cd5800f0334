package forward

import "sort"

// Table is a State made ready for look-ups. It is never changed, so threads can share it.
type Table struct {
	Hasher  Hasher
	hash    Hash
	trie    trie
	ranges  *ranges // has the IPv4 routes in place of the trie, if they are many
	entries []Entry // entry 0 is no route; entry i+1 is group i
}

// Compile prepares s for the fastest look-ups.
func Compile(s *State) *Table { return compile(s, mostInTrie) }

// CompileSmall spares the quarter megabyte that those take in a large table, for a predictor that holds thousands.
func CompileSmall(s *State) *Table { return compile(s, len(s.Routes)) }

func compile(s *State, mostInTrie int) *Table {
	t := &Table{Hasher: newHasher(s.Hash), hash: s.Hash, entries: make([]Entry, 1+len(s.Groups))}
	routes := s.Routes
	if ipv4 := sort.Search(len(routes), func(i int) bool { return routes[i].Prefix.Addr().Is6() }); ipv4 > mostInTrie {
		t.ranges = newRanges(routes[:ipv4])
		if t.ranges != nil {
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
func (t *Table) Egress(m Match, k *Key) int { return t.Choose(t.Entry(m), k) }

// Choose is Egress for one of the table's entries.
func (t *Table) Choose(entry *Entry, k *Key) int {
	if !entry.Multipath() {
		return entry.only
	} else if entry.bounds != nil {
		return entry.pickByThreshold(t.hash.linuxSum(k))
	}
	return entry.Pick(t.Hasher.Sum(k))
}

// WithHash returns a table with the same routes.
func (t *Table) WithHash(h Hash) *Table {
	changed := *t
	changed.Hasher, changed.hash = newHasher(h), h
	return &changed
}

// BatchSize is the most keys in a Batch.
const BatchSize = 64

// Batch is keys to decide for together, and the decisions.
type Batch struct {
	Keys [BatchSize]Key
	// HasIPv6 must be set if any key is IPv6.
	HasIPv6 bool
	Matches [BatchSize]Match
	Egress  [BatchSize]int32

	searches [BatchSize]search
	sums     [BatchSize]uint16
}

// Decide is Lookup and Egress for the first count keys of a batch, at a switch that is not Linux.
func (t *Table) Decide(b *Batch, count int) {
	switch {
	case b.HasIPv6:
		for i := range count {
			b.Matches[i] = t.Lookup(&b.Keys[i])
		}
	case t.ranges != nil:
		t.ranges.lookupAll(b, count)
	default:
		t.trie.lookupAll(b, count)
	}
	if !t.fixedEgress(b, count) {
		t.Hasher.sumAll(b, count)
		t.pickAll(b, count)
	}
}

// fixedEgress decides for a batch in which no packet has a choice, and reports whether it is one.
func (t *Table) fixedEgress(b *Batch, count int) bool {
	for i, match := range b.Matches[:count] {
		entry := t.Entry(match)
		if entry.Multipath() {
			return false
		}
		b.Egress[i] = int32(entry.only)
	}
	return true
}

func (t *Table) pickAll(b *Batch, count int) {
	entries := t.entries
	for i, match := range b.Matches[:count] {
		b.Egress[i] = int32(entries[match.entry()].Pick(b.sums[i]))
	}
}
