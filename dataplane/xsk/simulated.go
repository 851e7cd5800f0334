package xsk

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A Simulator takes the kernel's place behind a Socket, for tests.
type Simulator interface {
	// Kick stands for sendto, which tells the kernel that the TX ring has frames.
	Kick() unix.Errno
	// Missed stands for the socket's statistics.
	Missed() uint64
}

// KernelEnd is the other end of a simulated socket's four rings.
type KernelEnd struct {
	fill, completion ring[uint64]
	rx, tx           ring[Desc]
}

// Simulate returns a Socket whose rings lie in Go's memory, and their other end. The socket needs no Close.
func Simulate(options Options, zeroCopy bool, simulator Simulator) (*Socket, *KernelEnd) {
	s := &Socket{fd: -1, zeroCopy: zeroCopy, simulator: simulator}
	k := new(KernelEnd)
	s.rx, k.rx = ringEnds[Desc](options.RXSize)
	s.tx, k.tx = ringEnds[Desc](options.TXSize)
	s.fill, k.fill = ringEnds[uint64](options.fillSize())
	s.completion, k.completion = ringEnds[uint64](options.completionSize())
	k.tx.flags.Store(unix.XDP_RING_NEED_WAKEUP)
	return s, k
}

// ringEnds returns both ends of a new ring. Its indexes start just before they wrap, so that tests meet that.
func ringEnds[T any](size int) (one, other ring[T]) {
	const start = 1<<32 - 100
	r := ring[T]{
		producer: new(atomic.Uint32),
		consumer: new(atomic.Uint32),
		flags:    new(atomic.Uint32),
		entries:  make([]T, size),
		ours:     start,
	}
	r.producer.Store(start)
	r.consumer.Store(start)
	return r, r
}

// TakeEmpty takes count chunks from the fill ring, or none if it has fewer.
func (k *KernelEnd) TakeEmpty(count int) []uint64 {
	if k.fill.waiting() < count {
		return nil
	}
	addrs := make([]uint64, count)
	k.fill.consume(addrs)
	return addrs
}

// Deliver puts the pieces of a frame on the RX ring, and reports whether they fitted.
func (k *KernelEnd) Deliver(descs []Desc) bool { return k.rx.produce(descs) }

// TakeFrame takes the pieces of the next frame from the TX ring. It takes none if the completion ring would have no
// room for them, after the given number of chunks that are yet to complete.
func (k *KernelEnd) TakeFrame(incomplete int) (descs []Desc) {
	room := len(k.completion.entries) - k.completion.queued() - incomplete
	for count := 1; count <= min(room, k.tx.waiting()); count++ {
		if last := k.tx.entries[k.tx.position(k.tx.ours+uint32(count-1))]; last.Options&Continued == 0 {
			descs = make([]Desc, count)
			k.tx.consume(descs)
			break
		}
	}
	return descs
}

// Complete gives back the chunks of frames that were taken from the TX ring.
func (k *KernelEnd) Complete(addrs []uint64) { k.completion.produce(addrs) }
