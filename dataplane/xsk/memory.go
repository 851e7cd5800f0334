package xsk

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// Memory is frame memory outside the Go heap. A page costs nothing until it is touched or registered.
type Memory struct {
	Bytes []byte
	// HugePages tells whether Bytes came from the kernel's reserved huge pages.
	HugePages bool

	mapping []byte
}

// Map returns zeroed memory, in reserved huge pages if there are enough and else in transparent ones.
func Map(size int) (*Memory, error) {
	const access, private = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	rounded := (size + hugePage - 1) / hugePage * hugePage
	mapping, err := unix.Mmap(-1, 0, rounded, access, private|unix.MAP_HUGETLB|unix.MAP_HUGE_2MB)
	if err == nil {
		return &Memory{Bytes: mapping[:size], HugePages: true, mapping: mapping}, nil
	}

	mapping, err = unix.Mmap(-1, 0, rounded+hugePage, access, private|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("map %d MB for frames: %w", size>>20, err)
	}
	_ = unix.Madvise(mapping, unix.MADV_HUGEPAGE) // It is only advice, and some kernels lack it.
	toAlign := -uintptr(unsafe.Pointer(&mapping[0])) % hugePage
	return &Memory{Bytes: mapping[toAlign:][:size], mapping: mapping}, nil
}

// Unmap releases the memory.
func (m *Memory) Unmap() error { return unix.Munmap(m.mapping) }

// UMEM is a page-aligned stretch of memory that some sockets share. Addresses count from its start.
//
// The kernel keeps 128 bytes for each chunk of it for each socket, so few sockets should share it.
type UMEM struct {
	Bytes     []byte
	ChunkSize int

	// A socket inherits its mode from the one that registered the memory, so each mode has its own.
	zeroCopyOwner, copyOwner *Socket
}

// Headroom is where the kernel puts a received frame in its chunk.
const Headroom = 256

func (u *UMEM) owner(zeroCopy bool) **Socket {
	if zeroCopy {
		return &u.zeroCopyOwner
	}
	return &u.copyOwner
}

func (u *UMEM) register(fd int) error {
	request := unix.XDPUmemReg{
		Addr: uint64(uintptr(unsafe.Pointer(&u.Bytes[0]))),
		Len:  uint64(len(u.Bytes)),
		Size: uint32(u.ChunkSize),
	}
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(fd), unix.SOL_XDP, unix.XDP_UMEM_REG,
		uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request), 0)
	if errno != 0 {
		return fmt.Errorf("register %d KB of frame memory: %w", len(u.Bytes)>>10, errno)
	}
	return nil
}

func getOption[T any](fd, option int, into *T) error {
	size := uint32(unsafe.Sizeof(*into))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(into)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
