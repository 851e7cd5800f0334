package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

// Table is a BPF hash map by Tuple.
type Table[V any] struct {
	table *ebpf.Map
}

// Get looks a tuple up.
func (t Table[V]) Get(key Tuple) (value V, found bool) {
	err := t.table.Lookup(&key, &value)
	return value, err == nil
}

// Has reports whether a tuple is there.
func (t Table[V]) Has(key Tuple) bool {
	_, found := t.Get(key)
	return found
}

// Put adds or replaces an entry. It fails if the table is full.
func (t Table[V]) Put(key Tuple, value V) error { return t.table.Put(&key, &value) }

// Add is Put for a tuple that must be new.
func (t Table[V]) Add(key Tuple, value V) error {
	return t.table.Update(&key, &value, ebpf.UpdateNoExist)
}

// Delete removes an entry if it is there.
func (t Table[V]) Delete(key Tuple) { _ = t.table.Delete(&key) }

// Each visits every entry. The value is valid only during the call.
func (t Table[V]) Each(visit func(Tuple, *V)) error {
	const batch = 256
	keys, values := make([]Tuple, batch), make([]V, batch)
	for cursor := new(ebpf.MapBatchCursor); ; {
		count, err := t.table.BatchLookup(cursor, keys, values, nil)
		for i := range count {
			visit(keys[i], &values[i])
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
