package uring

import (
	"errors"
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

func TestWritesAreMadeInOrderAndEachHasItsResult(t *testing.T) {
	r, err := New()
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EINVAL) {
		t.Skip("this kernel has no io_uring for us:", err)
	}
	ends, pairErr := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK, 0)
	if err := errors.Join(err, pairErr); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = errors.Join(r.Close(), unix.Close(ends[0]), unix.Close(ends[1])) }()

	// The batches take both rings round several times.
	for _, count := range []int{1, Size, 0, 7, Size, Size, 33} {
		isBad := func(i int) bool { return i%5 == 3 }
		for i := range count {
			fd := ends[0]
			if isBad(i) {
				fd = -1
			}
			r.Write(fd, [][]byte{[]byte("packet "), fmt.Append(nil, i)})
		}

		results := r.Submit()
		if len(results) != count {
			t.Fatalf("got %d results for %d writes", len(results), count)
		}
		for i, succeeded := range results {
			if succeeded == isBad(i) {
				t.Fatalf("write %d of %d has the result %v", i, count, succeeded)
			}
			if isBad(i) {
				continue
			}
			got := make([]byte, 20)
			length, err := unix.Read(ends[1], got)
			if err != nil || string(got[:length]) != fmt.Sprint("packet ", i) {
				t.Fatalf("packet %d of %d is %q: %v", i, count, got, err)
			}
		}
	}
}
