package forward

// Table is a State made ready for look-ups. It is never changed, so threads can share it.
type Table struct {
	Hasher  Hasher
	trie    trie
	entries []Entry // entry 0 is no route; entry i+1 is group i
}

// Compile prepares s.
func Compile(s *State) *Table {
	t := &Table{Hasher: NewHasher(s.Hash), trie: newTrie(s.Routes), entries: make([]Entry, 1+len(s.Groups))}
	t.entries[0] = Entry{only: NoRoute}
	for i, group := range s.Groups {
		t.entries[i+1] = newEntry(s, group)
	}
	return t
}

// Lookup finds the longest prefix that holds k's destination.
func (t *Table) Lookup(k *Key) Match {
	if k.IPv6 {
		return t.trie.lookup6(k.Addrs[2], k.Addrs[3])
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
