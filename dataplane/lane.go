package dataplane

import "volur/topo/graph"

// A lane is one worker's frames on one direction of a link, queued or in flight, in order of arrival.
// It ends at a switch or at a device.
type lane struct {
	frames []frame // from first on
	first  int
	wire   wire
	down   bool
	faults []*fault
	taps   []*tapRing

	toSwitch *switchView
	toPort   *portView // of toSwitch
	// rewrite is the egress stage for what comes this way.
	rewrite  func(w *worker, sw *switchView, batch []frame, from int) int
	toDevice *endpoint
	tunnel   *tunnel // by which it reaches that

	direction graph.Direction
	counters  LaneCounters
}

// A schedule is a binary heap of the lanes that hold frames, by the arrival of their first.
type schedule []dueLane

type dueLane struct {
	at   ticks
	lane *lane
}

func (s schedule) next() ticks {
	if len(s) == 0 {
		return never
	}
	return s[0].at
}

// afterNext is when the second lane is due.
func (s schedule) afterNext() ticks {
	switch len(s) {
	case 0, 1:
		return never
	case 2:
		return s[1].at
	}
	return min(s[1].at, s[2].at)
}

func (s *schedule) add(entry dueLane) {
	*s = append(*s, entry) // within its capacity
	heap, i := *s, len(*s)-1
	for ; i > 0 && heap[(i-1)/2].at > entry.at; i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = entry
}

func (s *schedule) dropFirst() {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	if len(*s) > 0 {
		s.replaceFirst(last)
	}
}

func (s schedule) replaceFirst(entry dueLane) {
	i := 0
	for child := 1; child < len(s); child = 2*i + 1 {
		if child+1 < len(s) && s[child+1].at < s[child].at {
			child++
		}
		if s[child].at >= entry.at {
			break
		}
		s[i], i = s[child], child
	}
	s[i] = entry
}

func (w *worker) scheduleOf(l *lane) *schedule {
	if l.toDevice != nil {
		return &w.toDevices
	}
	return &w.toSwitches
}

func (l *lane) waiting() []frame { return l.frames[l.first:] }

// enqueue puts frames, whose arrivals are set and in order, at the back of a lane.
func (w *worker) enqueue(l *lane, batch []frame) {
	if l.first == len(l.frames) {
		w.scheduleOf(l).add(dueLane{batch[0].at, l})
	}
	if l.first >= len(l.frames)/2 {
		l.frames = l.frames[:copy(l.frames, l.waiting())]
		l.first = 0
	}
	l.frames = append(l.frames, batch...) // grows only until it has held its longest queue
}

// takeDue takes a batch of the frames of the schedule's first lane that arrive by limit.
// The batch is the caller's to change until more is put on that lane.
func (w *worker) takeDue(s *schedule, limit ticks) (*lane, []frame) {
	l := (*s)[0].lane
	waiting := l.waiting()
	count := min(len(waiting), batchSize)
	if waiting[count-1].at > limit {
		for count = 1; waiting[count].at <= limit; {
			count++
		}
	}
	l.first += count
	if count == len(waiting) {
		s.dropFirst()
	} else {
		s.replaceFirst(dueLane{waiting[count].at, l})
	}
	if l.down {
		w.dropAll(l, waiting[:count], LinkDown)
		return l, nil
	}
	for _, tap := range l.taps {
		tap.record(w, l, waiting[:count])
	}
	return l, waiting[:count]
}

// reschedule mends the heap after arrivals were changed.
func (w *worker) reschedule(s *schedule) {
	entries := *s
	*s = entries[:0]
	for _, entry := range entries {
		s.add(dueLane{entry.lane.waiting()[0].at, entry.lane})
	}
}

// drop ends a frame, and counts that against the lane that it is on, came by or was meant for.
func (w *worker) drop(l *lane, f frame, reason Reason) {
	l.counters.Drops[reason]++
	w.release(f)
}

func (w *worker) dropAll(l *lane, batch []frame, reason Reason) {
	for _, f := range batch {
		w.drop(l, f, reason)
	}
}
