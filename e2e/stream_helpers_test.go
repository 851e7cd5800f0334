package e2e

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"testing"
)

// A stream sends random bytes one way over a connection, and checks each as it arrives.
type stream struct {
	t        testing.TB
	received atomic.Int64
	failure  atomic.Value
}

func startStream(t testing.TB, from, to net.Conn) *stream {
	s := &stream{t: t}
	go func() { _, _ = io.Copy(from, rand.NewChaCha8([32]byte{})) }() // until the test closes it
	go func() {
		expected := rand.NewChaCha8([32]byte{})
		got := make([]byte, 1<<16)
		want := make([]byte, 1<<16)
		for {
			size, err := to.Read(got)
			_, _ = expected.Read(want[:size])
			if err != nil || !bytes.Equal(got[:size], want[:size]) {
				s.failure.Store(fmt.Sprintf("the stream broke after %d bytes: %v", s.received.Load(), err))
				return
			}
			s.received.Add(int64(size))
		}
	}()
	return s
}

func (s *stream) checkIntact() {
	s.t.Helper()
	if failure := s.failure.Load(); failure != nil {
		s.t.Fatal(failure)
	}
}

// flows waits for more bytes than the links and the sockets can hold.
func (s *stream) flows() {
	s.t.Helper()
	goal := s.received.Load() + 2<<20
	eventually(s.t, "the stream flows", func() bool {
		s.checkIntact()
		return s.received.Load() > goal
	})
}
