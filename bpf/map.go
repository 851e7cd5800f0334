package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

// Map is a BPF hash map whose keys are Tuples.
type Map[V any] struct {
	raw *ebpf.Map
}

// Get returns the value for a key.
func (m Map[V]) Get(key Tuple) (value V, found bool) {
	err := m.raw.Lookup(&key, &value)
	return value, err == nil
}

// Has reports whether the map has a key.
func (m Map[V]) Has(key Tuple) bool {
	_, found := m.Get(key)
	return found
}

// Put adds or replaces an entry. It fails if the map is full.
func (m Map[V]) Put(key Tuple, value V) error { return m.raw.Put(&key, &value) }

// Add adds an entry. It fails if the map is full or already has the key.
func (m Map[V]) Add(key Tuple, value V) error {
	return m.raw.Update(&key, &value, ebpf.UpdateNoExist)
}

// Delete removes an entry, if the map has it.
func (m Map[V]) Delete(key Tuple) { _ = m.raw.Delete(&key) }

// Each calls visit for every entry. The pointer to the value is valid only during the call.
func (m Map[V]) Each(visit func(Tuple, *V)) error {
	const batchSize = 256
	keys := make([]Tuple, batchSize)
	values := make([]V, batchSize)
	cursor := new(ebpf.MapBatchCursor)
	for {
		count, err := m.raw.BatchLookup(cursor, keys, values, nil)
		for i := range count {
			visit(keys[i], &values[i])
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil // This was the last batch.
		}
		if err != nil {
			return err
		}
	}
}
