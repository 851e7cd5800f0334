package link

import (
	"slices"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/clock"
)

// A Timetable orders the directions that hold frames by the arrival of their first. The zero value is empty.
type Timetable struct {
	// heap is a binary min-heap. container/heap would cost an interface call for each comparison.
	heap []entry
}

type entry struct {
	at        clock.Ticks
	direction *Direction
}

// Next returns the earliest arrival, or clock.Never.
func (t *Timetable) Next() clock.Ticks {
	if len(t.heap) == 0 {
		return clock.Never
	}
	return t.heap[0].at
}

// AfterNext returns the earliest arrival on any direction but the one that is next, or clock.Never.
func (t *Timetable) AfterNext() clock.Ticks {
	switch len(t.heap) {
	case 0, 1:
		return clock.Never
	case 2:
		return t.heap[1].at
	}
	return min(t.heap[1].at, t.heap[2].at)
}

// DeliverNext gives the next direction's receiver a batch of the frames that arrive by limit, which must not
// be before Next. It returns the number of frames that the receiver got.
func (t *Timetable) DeliverNext(limit, now clock.Ticks) int {
	d := t.heap[0].direction
	var batch []buffer.Frame
	if d.impairments == nil {
		batch = d.take(limit)
	} else {
		batch = d.takeImpaired(limit)
	}

	// The receiver may offer frames to other directions, so the heap is put in order first.
	if due := d.nextDue(); due != clock.Never {
		t.replaceFirst(entry{at: due, direction: d})
	} else {
		t.removeFirst()
	}

	if d.Down || len(batch) == 0 {
		d.DropAll(batch, drop.LinkDown)
		return 0
	}
	for _, ring := range d.Captures {
		ring.Write(d.pool, d.ID, batch)
	}
	d.receiver.Receive(batch, now)
	return len(batch)
}

func (t *Timetable) push(e entry) {
	t.heap = append(t.heap, e)
	t.raise(len(t.heap)-1, e)
}

// advance is push for a direction that may have an entry already. The earlier time holds.
func (t *Timetable) advance(e entry) {
	i := slices.IndexFunc(t.heap, func(other entry) bool { return other.direction == e.direction })
	switch {
	case i < 0:
		t.push(e)
	case e.at < t.heap[i].at:
		t.raise(i, e)
	}
}

// raise puts an entry at an index, or as far above it as its time requires.
func (t *Timetable) raise(i int, e entry) {
	heap := t.heap
	for ; i > 0 && heap[(i-1)/2].at > e.at; i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = e
}

func (t *Timetable) removeFirst() {
	last := t.heap[len(t.heap)-1]
	t.heap = t.heap[:len(t.heap)-1]
	if len(t.heap) > 0 {
		t.replaceFirst(last)
	}
}

func (t *Timetable) replaceFirst(e entry) {
	heap := t.heap
	i := 0
	for child := 1; child < len(heap); child = 2*i + 1 {
		if child+1 < len(heap) && heap[child+1].at < heap[child].at {
			child++
		}
		if heap[child].at >= e.at {
			break
		}
		heap[i] = heap[child]
		i = child
	}
	heap[i] = e
}

// rebuild restores the order after arrival times have changed.
func (t *Timetable) rebuild() {
	entries := t.heap
	t.heap = entries[:0]
	for _, e := range entries {
		t.push(entry{at: e.direction.nextDue(), direction: e.direction})
	}
}
