package forward

// BatchSize is the most keys in a Batch.
const BatchSize = 64

// A Batch holds the keys of packets that are forwarded together, and receives the decisions for them.
type Batch struct {
	// The caller fills in Keys, and must set HasIPv6 if any of them is IPv6.
	Keys    [BatchSize]Key
	HasIPv6 bool

	// Decide fills in Matches and Egress, with what Table.Lookup and Table.Egress return for each key.
	Matches [BatchSize]Match
	Egress  [BatchSize]int32

	// Decide uses these as scratch space.
	searches [BatchSize]search
	sums     [BatchSize]uint16
}

// Decide does Lookup and Egress for the first count keys of a batch. The table must not be that of a Linux router.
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
	if !t.decideWithoutHash(b, count) {
		t.Hasher.sumAll(b, count)
		t.pickAll(b, count)
	}
}

// decideWithoutHash fills in b.Egress if no key of the batch has several next hops, and reports whether that is so.
func (t *Table) decideWithoutHash(b *Batch, count int) bool {
	for i, match := range b.Matches[:count] {
		entry := t.Entry(match)
		if entry.Multipath() {
			return false
		}
		b.Egress[i] = int32(entry.fixed)
	}
	return true
}

// pickAll fills in b.Egress from b.Matches and b.sums.
func (t *Table) pickAll(b *Batch, count int) {
	entries := t.entries
	for i, match := range b.Matches[:count] {
		b.Egress[i] = int32(entries[match.entry()].Pick(b.sums[i]))
	}
}
