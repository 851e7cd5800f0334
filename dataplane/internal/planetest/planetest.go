// Package planetest has what the tests of the dataplane's components share.
package planetest

import (
	"slices"
	"strings"

	"pgregory.net/rapid"

	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/topo/format"
	"volur/topo/graph"
)

// T is a testing.T or a rapid.T.
type T interface {
	rapid.TB
	Cleanup(func())
}

// Star returns a switch with the hosts a, b and c, on links 0, 1 and 2. Side 0 of each link is the host's.
// The settings apply to all links, as in "rate: 1Gbit".
func Star(t T, settings string) *graph.Topology {
	topology, err := format.Read("star", strings.NewReader(`
version: 1
defaults: {link: {`+settings+`}}
switches: [s]
hosts: [a, b, c]
links: [[a, s], [b, s], [c, s]]`))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// Pool returns a pool with only an overflow region.
func Pool(t T) *buffer.Pool {
	pool, err := buffer.NewPool(2048, 1024, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

// Frame copies data into a pool.
func Frame(t T, pool *buffer.Pool, data []byte, at clock.Ticks) buffer.Frame {
	f, ok := pool.NewFrame(data, at)
	if !ok {
		t.Fatal("the pool is full")
	}
	return f
}

// A Sink is a link.Receiver that keeps what it is given.
type Sink struct {
	Frames []buffer.Frame
}

// Receive implements link.Receiver.
func (s *Sink) Receive(batch []buffer.Frame, _ clock.Ticks) {
	s.Frames = slices.Concat(s.Frames, batch)
}

// Drain delivers every frame of a timetable in strict order of time.
func Drain(timetable *link.Timetable) {
	for timetable.Next() != clock.Never {
		timetable.DeliverNext(timetable.Next(), timetable.Next())
	}
}
