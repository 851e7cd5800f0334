package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"volur/testbed"
)

// A stream sends random bytes in one direction of a connection, and checks each byte as it arrives.
type stream struct {
	t        testing.TB
	received atomic.Int64
	// failure holds a message once the stream has broken.
	failure atomic.Value
}

// startStream starts a stream that runs until the connection is closed.
func startStream(t testing.TB, from, to net.Conn) *stream {
	s := &stream{t: t}
	go func() { _, _ = io.Copy(from, seededBytes()) }()
	go s.receive(to)
	return s
}

// streamToH16 starts a stream over a new IPv4 connection to h16, the last host of fattree:4.
func streamToH16(t testing.TB, lab *testbed.Lab, src string) *stream {
	client, server := connect(t, lab, src, "h16", overIPv4)
	return startStream(t, client, server)
}

func (s *stream) receive(conn net.Conn) {
	expected := seededBytes()
	got := make([]byte, 1<<16)
	want := make([]byte, 1<<16)
	for {
		size, err := conn.Read(got)
		_, _ = expected.Read(want[:size])
		if err != nil || !bytes.Equal(got[:size], want[:size]) {
			s.failure.Store(fmt.Sprintf("the stream broke after %d bytes: %v", s.received.Load(), err))
			return
		}
		s.received.Add(int64(size))
	}
}

func (s *stream) checkIntact() {
	s.t.Helper()
	if failure := s.failure.Load(); failure != nil {
		s.t.Fatal(failure)
	}
}

// awaitProgress waits until more bytes have arrived than the links and the sockets can hold.
func (s *stream) awaitProgress() {
	s.t.Helper()
	goal := s.received.Load() + 2<<20
	eventually(s.t, "the stream makes progress", func() bool {
		s.checkIntact()
		return s.received.Load() > goal
	})
}
