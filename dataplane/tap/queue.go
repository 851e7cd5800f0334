package tap

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/dataplane/internal/uring"
	"volur/dataplane/packet"
)

// A Queue is one queue of a Device. One thread at a time may use it.
type Queue struct {
	fd  int
	log *bpf.ArrivalLog
	// lost counts the segments that were logged, and that the TAP then dropped.
	lost   uint64
	iovecs []unix.Iovec
}

// FD returns a file descriptor that is readable when the queue has packets.
func (q *Queue) FD() int { return q.fd }

// Peek describes the next packet, without a system call. It reports whether there is one.
func (q *Queue) Peek() (next bpf.Arrival, ok bool) {
	if q.log.Len() == 0 {
		return bpf.Arrival{}, false
	}
	return q.log.At(0), true
}

// Read takes the next packet, and spreads it and its virtio-net header over the buffers. It returns the bytes read,
// or 0 if there is no packet. It also returns the time of arrival by CLOCK_MONOTONIC, or 0 if that is unknown.
func (q *Queue) Read(buffers [][]byte) (length int, arrival int64) {
	length, errno := q.call(unix.SYS_READV, buffers)
	if errno != 0 {
		return 0, 0
	}

	// The first entry is the packet's, unless the TAP has dropped packets after logging them.
	lost := 0
	for index := range q.log.Len() {
		entry := q.log.At(index)
		if entry.Length == length-packet.VirtioLen {
			q.log.Skip(index + 1)
			q.lost += uint64(lost)
			return length, entry.Time
		}
		lost += entry.Segments
	}
	return length, 0
}

// Write gives the host one packet, whose virtio-net header and bytes are in the buffers.
// It reports whether the device took the packet. The host's stack has handled it by the time Write returns.
func (q *Queue) Write(buffers [][]byte) bool {
	_, errno := q.call(unix.SYS_WRITEV, buffers)
	return errno == 0
}

// Missed counts the segments that were dropped because the queue was full.
func (q *Queue) Missed() uint64 { return q.log.Missed() + q.lost }

// call makes a readv or writev. It never blocks, so Go's scheduler need not be told.
func (q *Queue) call(number uintptr, buffers [][]byte) (int, unix.Errno) {
	q.iovecs = uring.AppendIovecs(q.iovecs[:0], buffers)
	length, _, errno := unix.RawSyscall(number,
		uintptr(q.fd), uintptr(unsafe.Pointer(&q.iovecs[0])), uintptr(len(q.iovecs)))
	return int(length), errno
}

// drain discards the packets that are queued.
func (q *Queue) drain() {
	var header [packet.VirtioLen]byte
	for {
		if _, err := unix.Read(q.fd, header[:]); err != nil {
			return
		}
	}
}
