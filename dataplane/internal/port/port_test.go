package port_test

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"volur/dataplane/drop"
	"volur/dataplane/internal/clock"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/planetest"
	"volur/dataplane/internal/port"
	"volur/dataplane/memdev"
	"volur/topo/graph"
)

// A loop is many ports, of which the last sends what the first receives. They lie in different regions.
type loop struct {
	set       *port.Set
	epoch     clock.Epoch
	devices   []*memdev.Device
	first     *port.Port
	link      *link.Direction
	timetable link.Timetable
}

func newLoop(t *testing.T) *loop {
	const ports = 12
	layout := port.NewLayout(port.Needs{Sockets: ports, AllSockets: ports, MTU: 9000, MultiBuffer: true})
	pool, err := layout.NewPool()
	if err != nil {
		t.Fatal(err)
	}
	l := &loop{epoch: clock.NewEpoch()}
	l.set = port.NewSet(pool, layout, l.epoch, clock.FromDuration(time.Millisecond))
	l.link = link.NewSet(link.Config{Topology: planetest.Star(t, ""), Scale: 1}, pool).AddPassThrough(graph.Direction{})

	var last *port.Port
	for i := range ports {
		l.devices = append(l.devices, memdev.New(1))
		last, err = l.set.Open(l.devices[i], 0, l.link, false)
		if err != nil {
			t.Fatal(err)
		}
		if i == 0 {
			l.first = last
		}
	}
	l.link.Connect(last.NewEgress(l.link, nil), &l.timetable)

	t.Cleanup(func() {
		total, free := pool.Count()
		if inRings, held := l.set.Chunks(); total != free+inRings || held != 0 {
			t.Errorf("of %d chunks %d are free, %d in rings and %d held", total, free, inRings, held)
		}
		_ = pool.Close()
	})
	return l
}

func (l *loop) deliver(frame []byte, at time.Duration) {
	stamp := binary.LittleEndian.AppendUint64(nil, l.epoch.Stamp(clock.FromDuration(at)))
	l.devices[0].Deliver(0, append(stamp, frame...))
}

// send passes on all that has been read, and returns what the last device has sent.
func (l *loop) send(now time.Duration) [][]byte {
	for l.timetable.Next() != clock.Never {
		l.timetable.DeliverNext(clock.Never, clock.FromDuration(now))
	}
	l.set.Flush(clock.FromDuration(now))
	return l.devices[len(l.devices)-1].Take()
}

func TestAJumboFrameMaySpanTwoReads(t *testing.T) {
	l := newLoop(t)
	for i := range port.ReadSize - 1 {
		l.deliver(make([]byte, 60), time.Duration(i))
	}
	jumbo := bytes.Repeat([]byte("jumbo"), 1800)
	l.deliver(jumbo, 1000)

	now := clock.FromDuration(time.Second)
	if _, readUpTo := l.first.Read(now); readUpTo.Duration() != port.ReadSize-2 {
		t.Errorf("a full read claims to be complete up to %v", readUpTo.Duration())
	}
	if _, readUpTo := l.first.Read(now); readUpTo != now {
		t.Errorf("the last read claims to be complete up to %v", readUpTo.Duration())
	}
	if sent := l.send(time.Second); len(sent) != port.ReadSize || !bytes.Equal(sent[port.ReadSize-1], jumbo) {
		t.Errorf("%d frames were sent, or the jumbo frame was changed", len(sent))
	}
}

func TestLatenessCountsFromTheStampAndRuntsAreDropped(t *testing.T) {
	const now = 10 * time.Millisecond
	l := newLoop(t)
	for _, lateness := range []time.Duration{2 * time.Millisecond, 1024, 1023, 512, 0} {
		l.deliver(make([]byte, 60), now-lateness)
	}
	l.deliver(make([]byte, 13), now)
	l.first.Read(clock.FromDuration(now))
	l.send(now)

	want := port.Counters{Received: 6, Sent: 5, Late: 1}
	want.Lateness = [port.LatenessBuckets]uint64{0: 1, 10: 2, 11: 1, 21: 1}
	if l.set.Counters != want || l.link.Counters.Drops != (drop.Counts{drop.Malformed: 1}) {
		t.Errorf("got %+v and drops %v", l.set.Counters, l.link.Counters.Drops)
	}
}
