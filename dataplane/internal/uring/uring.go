// Package uring makes many writes with one system call, through io_uring.
//
// It is only for files whose writes never block, so it needs none of what a general library has for waiting.
package uring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Size is the most writes that a Ring holds.
const Size = 64

// These are from linux/io_uring.h.
const (
	setupSubmitAll = 1 << 7
	// setupNoSQArray needs Linux 6.6. That also rules out the kernels before 6.4, which would hand writes to a TAP to
	// other threads, and so reorder them.
	setupNoSQArray = 1 << 16
	enterGetEvents = 1 << 0
	opWritev       = 2
	offsetOfSQEs   = 0x10000000
)

// params is struct io_uring_params, with the offsets into the rings' memory that are used here.
type params struct {
	sqEntries, cqEntries uint32
	flags                uint32
	_                    [7]uint32
	sqHead, sqTail       uint32
	_                    [8]uint32
	cqHead, cqTail       uint32
	_                    [3]uint32
	cqes                 uint32
	_                    [4]uint32
}

// A submission is struct io_uring_sqe.
type submission struct {
	opcode     uint8
	_          [3]uint8
	fd         int32
	_          uint64
	iovecs     uint64
	iovecCount uint32
	_          uint32
	userData   uint64
	_          [3]uint64
}

// A completion is struct io_uring_cqe.
type completion struct {
	userData uint64
	result   int32
	_        uint32
}

// A Ring is a list of writes that have yet to be made. One thread at a time may use it.
type Ring struct {
	fd                    int
	ringMemory, sqeMemory []byte
	submissions           []submission
	completions           []completion
	// The kernel writes sqHead and cqTail. We write the other two.
	sqHead, sqTail, cqHead, cqTail *atomic.Uint32

	// iovecs has the buffers of each write. It keeps them from the garbage collector, and is reused.
	iovecs    [Size][]unix.Iovec
	succeeded [Size]bool
	count     uint32
}

// New makes a Ring. It fails on older kernels, and where io_uring is forbidden, as it is in many containers.
func New() (*Ring, error) {
	p := params{flags: setupSubmitAll | setupNoSQArray}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, Size, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, fmt.Errorf("set up io_uring: %w", errno)
	}

	r := &Ring{fd: int(fd)}
	const access = unix.PROT_READ | unix.PROT_WRITE
	ringSize := int(p.cqes) + int(p.cqEntries)*int(unsafe.Sizeof(completion{}))
	var ringErr, sqeErr error
	r.ringMemory, ringErr = unix.Mmap(r.fd, 0, ringSize, access, unix.MAP_SHARED)
	r.sqeMemory, sqeErr = unix.Mmap(r.fd, offsetOfSQEs, Size*int(unsafe.Sizeof(submission{})), access, unix.MAP_SHARED)
	if err := errors.Join(ringErr, sqeErr); err != nil {
		_ = r.Close() // It fails for the memory that was not mapped.
		return nil, fmt.Errorf("map io_uring's rings: %w", err)
	}

	counter := func(offset uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.ringMemory[offset])) }
	r.sqHead, r.sqTail = counter(p.sqHead), counter(p.sqTail)
	r.cqHead, r.cqTail = counter(p.cqHead), counter(p.cqTail)
	r.submissions = unsafe.Slice((*submission)(unsafe.Pointer(&r.sqeMemory[0])), Size)
	r.completions = unsafe.Slice((*completion)(unsafe.Pointer(&r.ringMemory[p.cqes])), p.cqEntries)
	return r, nil
}

// Write adds a writev to a ring that is not full. The buffers' bytes must stay as they are until Submit returns.
func (r *Ring) Write(fd int, buffers [][]byte) {
	iovecs := AppendIovecs(r.iovecs[r.count][:0], buffers)
	r.iovecs[r.count] = iovecs
	r.submissions[(r.sqTail.Load()+r.count)%Size] = submission{
		opcode:     opWritev,
		fd:         int32(fd),
		iovecs:     uint64(uintptr(unsafe.Pointer(&iovecs[0]))),
		iovecCount: uint32(len(iovecs)),
		userData:   uint64(r.count),
	}
	r.count++
}

// AppendIovecs describes buffers in the form that readv and writev take.
func AppendIovecs(iovecs []unix.Iovec, buffers [][]byte) []unix.Iovec {
	for _, b := range buffers {
		iovec := unix.Iovec{Base: unsafe.SliceData(b)}
		iovec.SetLen(len(b))
		iovecs = append(iovecs, iovec)
	}
	return iovecs
}

// Submit makes the writes in order, and reports whether each succeeded. The result is valid until the next Submit.
func (r *Ring) Submit() (succeeded []bool) {
	succeeded = r.succeeded[:r.count]
	clear(succeeded)
	start := r.sqTail.Load()
	r.sqTail.Add(r.count)
	r.enter(r.count, 0)
	r.count = 0

	// Short of memory, the kernel may not take all writes. The rest are withdrawn, and have failed.
	taken := r.sqHead.Load() - start
	r.sqTail.Store(start + taken)

	first := r.cqHead.Load()
	for r.cqTail.Load()-first < taken {
		r.enter(0, taken)
	}
	for i := range taken {
		c := &r.completions[(first+i)%uint32(len(r.completions))]
		succeeded[c.userData] = c.result >= 0
	}
	r.cqHead.Store(first + taken)
	return succeeded
}

// enter submits some writes, and waits for some completions. The rings' counters show how far it got. It does not
// block for long, so Go's scheduler need not be told.
func (r *Ring) enter(submit, await uint32) {
	_, _, _ = unix.RawSyscall6(unix.SYS_IO_URING_ENTER,
		uintptr(r.fd), uintptr(submit), uintptr(await), enterGetEvents, 0, 0)
}

// Close releases the ring.
func (r *Ring) Close() error {
	return errors.Join(unix.Munmap(r.ringMemory), unix.Munmap(r.sqeMemory), unix.Close(r.fd))
}
