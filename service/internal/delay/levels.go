package delay

import (
	"cmp"
	"slices"
	"time"

	"volur/topo/graph"
)

// A level is judged by the trains of the last levelSpan, or by the last minTrains if those reach back further.
const (
	levelSpan = 3 * time.Second
	minTrains = 6
	// Trains older than maxAge are forgotten, and so are all but the last maxTrains of each size on a link direction.
	maxAge    = time.Minute
	maxTrains = 256
)

// A burst has BurstProbes full-sized probes. A link direction with a level gets one in every burstInterval.
const (
	BurstProbes   = 8
	burstInterval = 500 * time.Millisecond
)

// A sample is what is remembered of a train.
type sample struct {
	directions []graph.Direction
	sentAt     time.Time
	// excess and highest are the least and the most of its probes' excesses. noise is the train's expectation.noise.
	excess, highest, noise time.Duration
	sent, arrived          int
	// isMarked says that some probe had a mark, and wasWarned that the mark warned of drops.
	isMarked, wasWarned bool
	// wasQueued says that most of the probes that arrived had met a queue.
	wasQueued bool
}

// A history is the samples of one link direction, the oldest first. Sizes are kept apart, because a link that is slower
// than the topology says delays large probes more.
type history struct {
	smallest, padded, bursts []*sample
	lastBurstOrdered         time.Time
}

func (h *history) all() []*sample { return slices.Concat(h.smallest, h.padded) }

func (h *history) ofSize(bytes int) *[]*sample {
	if bytes > 0 {
		return &h.padded
	}
	return &h.smallest
}

func (m *Monitor) historyOf(d graph.Direction) *history {
	if m.histories[d] == nil {
		m.histories[d] = new(history)
	}
	return m.histories[d]
}

// Observe remembers a train, and reports whether it did. It leaves out one without a timed probe, unless it is a burst.
func (m *Monitor) Observe(t *Train) (isKept bool) {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	e := m.expect(t)
	s := &sample{directions: t.directions(), sentAt: t.SentAt, excess: time.Hour, noise: e.noise, sent: len(t.Probes)}
	queued := 0
	_, short := m.limits(t, e)
	for i, isQueued := range above(t, e, short) {
		probe := t.Probes[i]
		if !probe.IsTimed {
			continue
		}
		s.arrived++
		s.excess = min(s.excess, probe.Delay-e.delay)
		s.highest = max(s.highest, probe.Delay-e.delay)
		s.isMarked = s.isMarked || probe.IsMarked
		if isQueued {
			queued++
		}
	}
	s.wasWarned = s.isMarked && !e.marksEarly
	s.wasQueued = 2*queued > s.arrived
	if s.arrived == 0 && !t.IsBurst {
		return false
	}

	for _, d := range s.directions {
		list := m.historyOf(d).ofSize(t.Bytes)
		if t.IsBurst {
			list = &m.historyOf(d).bursts
		}
		*list = withSample(*list, s)
	}
	return true
}

// withSample inserts a sample in a list by its time, and drops the samples that are no longer needed.
func withSample(list []*sample, s *sample) []*sample {
	i := len(list)
	for i > 0 && list[i-1].sentAt.After(s.sentAt) {
		i--
	}
	list = slices.Insert(list, i, s)
	return recent(list[max(0, len(list)-maxTrains):], list[len(list)-1].sentAt)
}

// recent returns the samples by which a level is judged at a time.
func recent(list []*sample, now time.Time) []*sample {
	for len(list) > 0 {
		age := now.Sub(list[0].sentAt)
		// One sample from before levelSpan stays, to show that the samples cover all of it.
		isNeeded := len(list) <= minTrains || now.Sub(list[1].sentAt) < levelSpan
		if age < maxAge && isNeeded {
			break
		}
		list = list[1:]
	}
	return list
}

// A level is an excess that no recent train has been below.
type level struct {
	excess time.Duration
	// steadyShare is the share of the trains that came within their noise of it.
	steadyShare float64
	samples     []*sample
}

// findLevel returns the level of a link direction's samples at a time, if they have one that is above the noise.
func findLevel(list []*sample, now time.Time) (l level, exists bool) {
	l.samples = recent(list, now)
	if len(l.samples) < minTrains || now.Sub(l.samples[0].sentAt) < levelSpan/3 {
		return l, false
	}

	lowest := slices.MinFunc(l.samples, func(x, y *sample) int { return cmp.Compare(x.excess, y.excess) })
	l.excess = lowest.excess

	// Jitter and other traffic keep many trains above a level, but a queue that comes and goes keeps most far above.
	const minNearShare = 1.0 / 3
	nearShare := 0.0
	for _, s := range l.samples {
		if s.excess-l.excess <= s.noise {
			l.steadyShare += 1 / float64(len(l.samples))
		}
		if s.excess-l.excess <= max(s.noise, l.excess) {
			nearShare += 1 / float64(len(l.samples))
		}
	}
	return l, l.excess > lowest.noise/2 && nearShare >= minNearShare
}

// hasRoom reports whether bursts have got through at a level about as well as small probes have. A queue that is always
// full makes a level too, but drops at least half of a burst.
func (h *history) hasRoom(l level) bool {
	const minBursts, minRatio = 3, 0.88

	delivery := func(samples []*sample) float64 {
		sent, arrived := 0, 0
		for _, s := range samples {
			sent += s.sent
			arrived += s.arrived
		}
		return float64(arrived) / float64(sent)
	}
	first := slices.IndexFunc(h.bursts, func(s *sample) bool { return !s.sentAt.Before(l.samples[0].sentAt) })
	if first < 0 || len(h.bursts)-first < minBursts || len(h.smallest) == 0 {
		return false
	}
	return delivery(h.bursts[first:]) >= minRatio*delivery(h.smallest)
}

// levelOf returns the highest excess that is known to leave room in the queues on a train's way, or 0. Each level is of
// whole paths, so it already includes what other links add.
func (m *Monitor) levelOf(t *Train) (highest time.Duration) {
	for _, d := range t.directions() {
		h := m.historyOf(d)
		l, exists := findLevel(*h.ofSize(t.Bytes), t.SentAt)
		switch {
		case !exists || !h.hasRoom(l):
		case t.Bytes == 0:
			// Only a queue that is full to the brim drops small probes, and the bursts show that to be rare.
			highest = max(highest, l.usualExcess())
		case l.steadyShare >= minSteadyShare:
			highest = max(highest, l.excess)
		}
	}
	return highest
}

// minSteadyShare is the steadyShare from which a level is steady.
const minSteadyShare = 0.6

// usualExcess returns the excess that half of a level's trains stayed below.
func (l *level) usualExcess() time.Duration {
	excesses := make([]time.Duration, len(l.samples))
	for i, s := range l.samples {
		excesses[i] = s.highest
	}
	slices.Sort(excesses)
	return excesses[len(excesses)/2]
}

// WantsBurst reports whether a burst should be sent over some link directions now, to test a level on one of them. It
// takes it that the burst will be sent.
func (m *Monitor) WantsBurst(directions []graph.Direction, now time.Time) bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	isDue := func(d graph.Direction) bool {
		h := m.historyOf(d)
		if now.Sub(h.lastBurstOrdered) < burstInterval {
			return false
		}
		_, hasSmallLevel := findLevel(h.smallest, now)
		_, hasPaddedLevel := findLevel(h.padded, now)
		return hasSmallLevel || hasPaddedLevel
	}
	if !slices.ContainsFunc(directions, isDue) {
		return false
	}
	for _, d := range directions {
		m.historyOf(d).lastBurstOrdered = now
	}
	return true
}
