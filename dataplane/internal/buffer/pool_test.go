package buffer

import (
	"bytes"
	"testing"
)

func newPool(t *testing.T, regionSizes ...int) *Pool {
	pool, err := NewPool(2048, 8, regionSizes)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

// chained returns a frame in the overflow region with a span for each piece.
func chained(pool *Pool, pieces ...string) Frame {
	f, _ := pool.NewFrame([]byte(pieces[0]), 0)
	last := f.First()
	for _, piece := range pieces[1:] {
		next, _ := pool.NewFrame([]byte(piece), 0)
		pool.Chain(last, next.First())
		f.Size += next.Size
		last = next.First()
	}
	return f
}

func contents(pool *Pool, f Frame) (all []byte) {
	for span := range pool.Spans(f) {
		all = append(all, pool.Bytes(span)...)
	}
	return all
}

func TestACloneHasTheSameBytesAndItsChunksGoBackToItsRegion(t *testing.T) {
	pool := newPool(t, 4)
	region := &pool.Regions[0]
	original := chained(pool, "one ", "two ", "three")

	copied, ok := pool.Clone(original, region)
	if !ok || !region.Holds(copied) || region.Holds(original) || region.Free() != 1 {
		t.Fatalf("the clone is %+v, and the region has %d chunks free", copied, region.Free())
	}
	pool.Release(original)
	if got := contents(pool, copied); !bytes.Equal(got, []byte("one two three")) {
		t.Errorf("the clone holds %q", got)
	}

	pool.Release(copied.TrimFront(2))
	if region.Free() != 4 || pool.Overflow.Free() != 8 {
		t.Errorf("%d and %d chunks are free", region.Free(), pool.Overflow.Free())
	}
}

func TestAFullRegionRefusesAndLosesNoChunk(t *testing.T) {
	pool := newPool(t, 2)
	if _, ok := pool.Clone(chained(pool, "a", "b", "c"), &pool.Regions[0]); ok || pool.Regions[0].Free() != 2 {
		t.Errorf("three spans went into two chunks, or cost some: %d are free", pool.Regions[0].Free())
	}
	chained(pool, "d", "e", "f", "g", "h")
	if _, ok := pool.NewFrame([]byte("i"), 0); ok {
		t.Error("a ninth frame went into eight chunks")
	}
}
