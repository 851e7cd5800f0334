package xsk

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A ring is a queue with one writer and one reader, one of which is the kernel.
// Indexes run freely and wrap at 2³².
type ring[T any] struct {
	producer *atomic.Uint32 // written by the side that adds
	consumer *atomic.Uint32 // written by the side that takes
	flags    *atomic.Uint32 // written by the kernel
	entries  []T
	ours     uint32 // a copy of the index that we write, which saves reading shared memory
	mapping  []byte
}

func mapRing[T any](fd int, pageOffset int64, layout unix.XDPRingOffset, size int) (ring[T], error) {
	length := int(layout.Desc) + size*int(unsafe.Sizeof(*new(T)))
	mapping, err := unix.Mmap(fd, pageOffset, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return ring[T]{}, fmt.Errorf("map a ring: %w", err)
	}
	word := func(offset uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&mapping[offset])) }
	return ring[T]{
		producer: word(layout.Producer),
		consumer: word(layout.Consumer),
		flags:    word(layout.Flags),
		entries:  unsafe.Slice((*T)(unsafe.Pointer(&mapping[layout.Desc])), size),
		mapping:  mapping,
	}, nil
}

func (r *ring[T]) position(index uint32) uint32 { return index & uint32(len(r.entries)-1) }

// queued is how many entries the kernel has yet to take from a ring that we produce.
func (r *ring[T]) queued() int { return int(r.ours - r.consumer.Load()) }

// waiting is how many entries there are to take from a ring that we consume.
func (r *ring[T]) waiting() int { return int(r.producer.Load() - r.ours) }

// produce adds all items, or none if they do not fit.
func (r *ring[T]) produce(items []T) bool {
	if len(items) > len(r.entries)-r.queued() {
		return false
	}
	beforeWrap := copy(r.entries[r.position(r.ours):], items)
	copy(r.entries, items[beforeWrap:])
	r.ours += uint32(len(items))
	r.producer.Store(r.ours)
	return true
}

// consume takes as many entries as there are and fit.
func (r *ring[T]) consume(into []T) int {
	count := min(r.waiting(), len(into))
	if count == 0 {
		return 0
	}
	beforeWrap := copy(into[:count], r.entries[r.position(r.ours):])
	copy(into[beforeWrap:count], r.entries)
	r.ours += uint32(count)
	r.consumer.Store(r.ours)
	return count
}

func (r *ring[T]) needsWakeup() bool { return r.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }

func (r *ring[T]) unmap() error {
	if r.mapping == nil {
		return nil
	}
	return unix.Munmap(r.mapping)
}
