package localize

import (
	"math"
	"slices"
)

// slotSeconds is the length of a time slot. It equals the default interval between a host's reports.
const slotSeconds = 0.5

func slotOf(seconds float64) int64 { return int64(math.Floor(seconds / slotSeconds)) }

// An observation is a Count with IDs in place of names.
type observation struct {
	// trail lists everything that can lose the packets. An echo may cross a component twice.
	trail
	// ackComponents lists what TCP's ACKs cross. It is nil unless there were retransmissions.
	ackComponents []componentID

	hostPair
	slot int64
	// pathHash tells apart the pairs of path and reverse path between the same two hosts.
	pathHash uint64

	sent float32
	// retransmitted is Count.Lost as it was reported. The methods Paper and Votes use it.
	retransmitted float32
	// minLost and maxLost bound the packets that a fault may have dropped. Neither includes spurious retransmissions,
	// and only maxLost includes the losses that congestion or an announced change explains (Count.Excused).
	minLost, maxLost float32
	// queued is the number of probes that met a queue.
	queued              float32
	probeBytes          uint16
	isTCP, isEcho, ipv6 bool
	// directionsBack is how many of an echo's directions, which come last, are those of its answer.
	directionsBack uint8
}

// calmSent returns the number of probes that met no queue. minLost of them were lost.
func (o *observation) calmSent() float32 { return max(o.sent-o.queued, o.minLost) }

// Evidence holds counts in a form that can be analysed again and again as more of them come.
type Evidence struct {
	registry
	observations []observation
	// hasTimes is false while all counts are at time zero, as those of a file without times are.
	hasTimes bool
	// The observations' lists lie in these arenas.
	componentArena arena[componentID]
	directionArena arena[directionID]
}

// NewEvidence returns an Evidence without counts.
func NewEvidence() *Evidence { return &Evidence{registry: newRegistry()} }

// Len returns the number of counts held.
func (e *Evidence) Len() int { return len(e.observations) }

// Add adds a count.
func (e *Evidence) Add(c Count) {
	var buffer [16]step
	numbered, _ := e.number(&c, buffer[:0])
	e.addNumbered(&numbered)
}

// addAll adds the counts that isWanted selects. Looking up names takes about as long as looking up components, so
// another goroutine does that ahead of this one.
func (e *Evidence) addAll(counts []Count, isWanted func(*Count) bool) {
	const batchSize, batchesAhead = 4096, 4
	type batch struct {
		counts []numberedCount
		steps  []step
		// names has all names so far. The table only appends to it, so the two goroutines can share it.
		names []string
	}
	full := make(chan *batch, batchesAhead)
	free := make(chan *batch, batchesAhead)
	for range batchesAhead {
		free <- new(batch)
	}

	table := e.nameTable
	go func() {
		defer close(full)
		for chunk := range slices.Chunk(counts, batchSize) {
			b := <-free
			b.counts = b.counts[:0]
			b.steps = b.steps[:0]
			for i := range chunk {
				if isWanted(&chunk[i]) {
					var numbered numberedCount
					numbered, b.steps = table.number(&chunk[i], b.steps)
					b.counts = append(b.counts, numbered)
				}
			}
			b.names = table.names
			full <- b
		}
	}()

	e.observations = slices.Grow(e.observations, len(counts))
	for b := range full {
		e.names = b.names
		for i := range b.counts {
			e.addNumbered(&b.counts[i])
		}
		free <- b
	}
}

func (e *Evidence) addNumbered(c *numberedCount) {
	e.hasTimes = e.hasTimes || c.Time != 0
	lost := max(0, c.Lost-c.Needless)
	o := observation{
		hostPair:      c.hosts,
		slot:          slotOf(c.Time),
		pathHash:      c.pathHash,
		sent:          float32(c.Sent),
		retransmitted: float32(c.Lost),
		minLost:       float32(max(0, lost-c.Excused)),
		maxLost:       float32(lost),
		isTCP:         c.Source == TCP,
		isEcho:        c.Source == Echo,
		ipv6:          c.IPv6,
	}
	if !o.isTCP {
		o.queued = float32(c.Queued)
	}
	if !o.isTCP && c.ProbeBytes > maxSmallProbe {
		o.probeBytes = uint16(min(c.ProbeBytes, math.MaxUint16))
	}

	// An answer is small, so one that arrives does not show that its path takes large packets.
	if o.isEcho && o.probeBytes > 0 && c.Lost == 0 {
		c.reversePath = nil
	}

	crossed := trail{components: e.componentArena.begin(), directions: e.directionArena.begin()}
	e.extendByCount(&crossed, c)
	o.components = e.componentArena.end(crossed.components)
	o.directions = e.directionArena.end(crossed.directions)
	if o.isEcho && len(c.reversePath) > 0 {
		o.directionsBack = uint8(min(len(c.reversePath)+1, math.MaxUint8))
	}

	if o.isTCP && len(c.reversePath) > 0 {
		acks := trail{components: e.componentArena.begin(), directions: e.directionArena.begin()}
		e.extendToSocket(&acks, c.hosts.reversed(), c.reversePath)
		o.ackComponents = e.componentArena.end(acks.components)
	}
	e.observations = append(e.observations, o)
}

// Forget drops the counts of the slots before the one that holds a time, which is in seconds like Count.Time.
func (e *Evidence) Forget(before float64) {
	e.observations = slices.DeleteFunc(e.observations, func(o observation) bool { return o.slot < slotOf(before) })
}

// An arena is an empty slice whose capacity is where the next lists go. It saves an allocation for each list.
type arena[T any] []T

// begin returns an empty list that grows into the arena.
func (a *arena[T]) begin() []T {
	const minFree, size = 64, 1 << 14
	if cap(*a) < minFree {
		*a = make([]T, 0, size)
	}
	return *a
}

// end moves the arena past a list from begin, unless the list has outgrown the arena. It returns the list.
func (a *arena[T]) end(list []T) []T {
	if len(list) <= cap(*a) {
		*a = (*a)[len(list):len(list)]
	}
	return slices.Clip(list)
}
