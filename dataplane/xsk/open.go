package xsk

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// Options are the settings of a socket. Ring sizes are powers of two.
type Options struct {
	RXSize, TXSize int
	// MultiBuffer lets a frame span chunks. It needs Kernel.HasMultiBuffer.
	MultiBuffer bool
	// BusyPoll has the caller's system calls drive the NIC's queue in place of interrupts.
	BusyPoll bool
}

// The kernel is late in publishing what it has taken from a ring, so the rings of chunks are twice as large.
func (o Options) fillSize() int       { return 2 * o.RXSize }
func (o Options) completionSize() int { return 2 * o.TXSize }

const (
	// maxTXBudget is XDP_MAX_TX_SKB_BUDGET of Linux 6.17. Older kernels send 32 frames for each system call.
	maxTXBudget = 9
	// A closed socket frees its queue a little later, from a work queue.
	queueReleaseWait = 3 * time.Second

	busyPollMicroseconds, busyPollBudget = 20, 64
)

func open(ifindex, queue int, umem *UMEM, options Options, zeroCopy bool) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open an AF_XDP socket (needs root and CONFIG_XDP_SOCKETS): %w", err)
	}
	s := &Socket{fd: fd, zeroCopy: zeroCopy, busyPoll: options.BusyPoll}
	address := &unix.SockaddrXDP{Ifindex: uint32(ifindex), QueueID: uint32(queue)}
	if err := s.setUp(address, umem, options); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Socket) setUp(address *unix.SockaddrXDP, umem *UMEM, options Options) error {
	flags := s.bindFlags(options)
	owner := umem.owners[flags]
	address.Flags = flags
	if owner != nil {
		address.Flags = unix.XDP_SHARED_UMEM
		address.SharedUmemFD = uint32(owner.fd)
	} else if err := umem.register(s.fd); err != nil {
		return err
	}
	if err := s.mapRings(options); err != nil {
		return err
	}
	if err := s.tune(options); err != nil {
		return err
	}
	if err := bindWhenFree(s.fd, address); err != nil {
		const needs = "needs Linux 5.10, and no other AF_XDP socket on it"
		return fmt.Errorf("bind to queue %d (%s): %w", address.QueueID, needs, err)
	}
	if owner == nil {
		umem.setOwner(flags, s)
	}
	return nil
}

func (s *Socket) bindFlags(options Options) uint16 {
	flags := uint16(unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY)
	if s.zeroCopy {
		flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY
	}
	if options.MultiBuffer {
		flags |= unix.XDP_USE_SG
	}
	return flags
}

func (s *Socket) mapRings(options Options) error {
	for option, size := range map[int]int{
		unix.XDP_RX_RING:              options.RXSize,
		unix.XDP_TX_RING:              options.TXSize,
		unix.XDP_UMEM_FILL_RING:       options.fillSize(),
		unix.XDP_UMEM_COMPLETION_RING: options.completionSize(),
	} {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_XDP, option, size); err != nil {
			return fmt.Errorf("make a ring of %d entries: %w", size, err)
		}
	}
	var layout unix.XDPMmapOffsets
	if err := getOption(s.fd, unix.XDP_MMAP_OFFSETS, &layout); err != nil {
		return fmt.Errorf("read the layout of the rings: %w", err)
	}
	var errs [4]error
	s.rx, errs[0] = mapRing[Desc](s.fd, unix.XDP_PGOFF_RX_RING, layout.Rx, options.RXSize)
	s.tx, errs[1] = mapRing[Desc](s.fd, unix.XDP_PGOFF_TX_RING, layout.Tx, options.TXSize)
	s.fill, errs[2] = mapRing[uint64](s.fd, unix.XDP_UMEM_PGOFF_FILL_RING, layout.Fr, options.fillSize())
	s.completion, errs[3] = mapRing[uint64](
		s.fd, unix.XDP_UMEM_PGOFF_COMPLETION_RING, layout.Cr, options.completionSize())
	return errors.Join(errs[:]...)
}

func (s *Socket) tune(options Options) error {
	_ = unix.SetsockoptInt(s.fd, unix.SOL_XDP, maxTXBudget, options.TXSize)
	if !options.BusyPoll {
		return nil
	}
	for _, option := range []struct{ name, value int }{
		{unix.SO_PREFER_BUSY_POLL, 1},
		{unix.SO_BUSY_POLL, busyPollMicroseconds},
		{unix.SO_BUSY_POLL_BUDGET, busyPollBudget},
	} {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, option.name, option.value); err != nil {
			return fmt.Errorf("turn on busy polling (needs Linux 5.11): %w", err)
		}
	}
	return nil
}

func bindWhenFree(fd int, address *unix.SockaddrXDP) error {
	for deadline := time.Now().Add(queueReleaseWait); ; time.Sleep(10 * time.Millisecond) {
		if err := unix.Bind(fd, address); !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return err
		}
	}
}

// Close releases the socket. It takes an RCU grace period, so close many at once.
func (s *Socket) Close() error {
	return errors.Join(s.rx.unmap(), s.tx.unmap(), s.fill.unmap(), s.completion.unmap(), unix.Close(s.fd))
}
