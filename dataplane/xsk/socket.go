// Package xsk drives AF_XDP sockets. All use of unsafe on the rings is here.
//
// This package is not part of Volur's public API, and may change in any release.
package xsk

import (
	"golang.org/x/sys/unix"
)

// Desc points at a frame, or a piece of one, in a UMEM.
type Desc struct {
	Addr    uint64
	Len     uint32
	Options uint32
}

// Continued in Options says that the frame goes on in the next Desc.
const Continued = unix.XDP_PKT_CONTD

// Socket is bound to one queue of an interface. One thread at a time may use it.
type Socket struct {
	fd                 int
	zeroCopy, busyPoll bool
	simulator          Simulator // nil but in tests

	fill       ring[uint64] // we give the kernel empty chunks
	rx         ring[Desc]   // it returns them with frames
	tx         ring[Desc]   // we give it frames
	completion ring[uint64] // it returns their chunks
}

// FD returns the socket's file descriptor, for polling.
func (s *Socket) FD() int { return s.fd }

// Fill gives the kernel chunks to receive into. The kernel must never hold more than RXSize of them.
func (s *Socket) Fill(addrs []uint64) {
	if !s.fill.produce(addrs) {
		panic("xsk: more chunks than the fill ring holds")
	}
	if s.zeroCopy && s.fill.needsWakeup() {
		s.call(unix.SYS_RECVFROM)
	}
}

// Receive takes frames that have arrived.
func (s *Socket) Receive(into []Desc) int {
	count := s.rx.consume(into)
	if count == 0 && s.busyPoll {
		s.call(unix.SYS_RECVFROM)
		count = s.rx.consume(into)
	}
	return count
}

// Send queues all of descs, or none if they do not fit. Nothing leaves before Flush.
func (s *Socket) Send(descs []Desc) bool { return s.tx.produce(descs) }

// Flush has the kernel send what is queued. It returns how many frames the device refused, whose
// chunks complete like any other, and whether some are still queued and need another Flush later.
func (s *Socket) Flush() (refused int, again bool) {
	if s.zeroCopy {
		if s.busyPoll || s.tx.needsWakeup() {
			s.call(unix.SYS_SENDTO)
		}
		return 0, s.tx.queued() > 0
	}
	// In copy mode one system call sends one batch, and stops at the first frame that is refused.
	for queued := s.tx.queued(); queued > 0; {
		if s.call(unix.SYS_SENDTO) == unix.EBUSY {
			refused++
		}
		before := queued
		queued = s.tx.queued()
		if queued == before {
			return refused, true // The device is down, gone or busy. The errno does not tell which.
		}
	}
	return refused, false
}

// call makes a sendto or recvfrom that carries nothing and never blocks.
func (s *Socket) call(number uintptr) unix.Errno {
	if s.simulator != nil {
		return s.simulator.Kick() // Only the TX ring of a simulated socket asks for calls.
	}
	_, _, errno := unix.RawSyscall6(number, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// Completed takes back the chunks of frames that have been sent. A NIC gives them back some time after it has taken
// the frames from the TX ring, and that wakes nobody.
func (s *Socket) Completed(into []uint64) int { return s.completion.consume(into) }

// Unsent counts the frames that are queued.
func (s *Socket) Unsent() int {
	frames := 0
	for index := s.tx.consumer.Load(); index != s.tx.ours; index++ {
		if s.tx.entries[s.tx.position(index)].Options&Continued == 0 {
			frames++
		}
	}
	return frames
}

// Missed counts the frames that the kernel dropped because the rings had no room. In zero-copy mode it leaves out
// those that found the fill ring empty, which Interface.Dropped counts.
func (s *Socket) Missed() (uint64, error) {
	if s.simulator != nil {
		return s.simulator.Missed(), nil
	}
	var stats unix.XDPStatistics
	err := getOption(s.fd, unix.XDP_STATISTICS, &stats)
	return stats.Rx_dropped + stats.Rx_ring_full, err
}
