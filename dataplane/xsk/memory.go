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

	// owners has the sockets that registered the memory, by their bind flags. A socket inherits its owner's flags.
	owners map[uint16]*Socket
}

// Headroom is where the kernel puts a received frame in its chunk.
const Headroom = 256

// ChunkSize returns the size of the chunks for frames of up to that many bytes, if any socket may be in zero-copy
// mode or none.
//
// In that mode the NIC decides how much of a chunk it uses. An 82599 rounds the 1,792 bytes that a small chunk has left
// down to 1,024, and discards longer frames. ice and i40e chain at most five chunks, and five small ones hold less than
// a jumbo frame. So zero-copy always gets the largest chunks that the kernel allows.
func ChunkSize(frameSize int, zeroCopy bool) int {
	const small, large = 2048, 4096
	if zeroCopy || Headroom+frameSize > small {
		return large
	}
	return small
}

func (u *UMEM) setOwner(flags uint16, s *Socket) {
	if u.owners == nil {
		u.owners = map[uint16]*Socket{}
	}
	u.owners[flags] = s
}

func (u *UMEM) register(fd int) error {
	request := unix.XDPUmemReg{
		Addr: uint64(uintptr(unsafe.Pointer(&u.Bytes[0]))),
		Len:  uint64(len(u.Bytes)),
		Size: uint32(u.ChunkSize),
	}
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(fd), unix.SOL_XDP, unix.XDP_UMEM_REG,
		uintptr(unsafe.Pointer(&request)), unsafe.Sizeof(request), 0)
	switch errno {
	case 0:
		return nil
	case unix.ENOBUFS:
		return memlockError(len(u.Bytes))
	}
	return fmt.Errorf("register %d KB of frame memory: %w", len(u.Bytes)>>10, errno)
}

// memlockError explains the one cause for which the kernel refuses a UMEM with ENOBUFS.
func memlockError(bytes int) error {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) // This cannot fail.
	return fmt.Errorf("AF_XDP must lock another %d KB of frame memory, and this user's memlock limit of %d KB "+
		"forbids that: run `ulimit -l unlimited`, set LimitMEMLOCK=infinity in a systemd unit, or grant CAP_IPC_LOCK",
		bytes>>10, limit.Cur>>10)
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
