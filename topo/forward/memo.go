package forward

// A Memo remembers the last decision for the packets of one link. The segments of a burst follow each other, so one
// lookup serves them all. The zero value remembers nothing.
type Memo struct {
	table  *Table
	key    Key
	match  Match
	egress int32
}

// Decide has the same result as t.Decide.
func (m *Memo) Decide(t *Table, b *Batch, count int) {
	if count == 0 {
		return
	}
	if !b.hasOneKey(count) {
		t.Decide(b, count)
		return
	}

	if m.table != t || !m.key.equals(&b.Keys[0]) {
		t.Decide(b, 1)
		*m = Memo{table: t, key: b.Keys[0], match: b.Matches[0], egress: b.Egress[0]}
	}
	for i := range min(count, BatchSize) {
		b.Matches[i] = m.match
		b.Egress[i] = m.egress
	}
}

func (b *Batch) hasOneKey(count int) bool {
	for i := min(count, BatchSize) - 1; i > 0; i-- {
		if !b.Keys[i].equals(&b.Keys[0]) {
			return false
		}
	}
	return true
}
