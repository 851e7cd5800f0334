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
	// components lists everything that can lose the packets. An echo may cross a component twice.
	components []componentID
	// ackComponents lists what TCP's ACKs cross. It is nil unless there were retransmissions.
	ackComponents []componentID

	src, dst nodeID
	slot     int64
	// pathHash tells apart the pairs of path and reverse path between the same two hosts.
	pathHash uint64

	sent float32
	// retransmitted is Count.Lost as it was reported. The methods Paper and Votes use it.
	retransmitted float32
	// minLost and maxLost bound the packets that a fault may have dropped. Neither includes spurious retransmissions,
	// and only maxLost includes those that congestion or an announced change explains (Count.Excused).
	minLost, maxLost float32
	isTCP            bool
}

// Evidence holds counts in a form that can be analysed again and again as more of them come.
type Evidence struct {
	registry
	observations []observation
	// arena is empty, and its capacity is where the next lists of components go. It saves an allocation for each list.
	arena []componentID
}

// NewEvidence returns an Evidence without counts.
func NewEvidence() *Evidence { return &Evidence{registry: newRegistry()} }

// Len returns the number of counts held.
func (e *Evidence) Len() int { return len(e.observations) }

// Add adds a count.
func (e *Evidence) Add(c Count) {
	lost := max(0, c.Lost-c.Needless)
	o := observation{
		src:           e.nodeID(c.Src),
		dst:           e.nodeID(c.Dst),
		slot:          slotOf(c.Time),
		pathHash:      hashOf(c.Path, c.ReversePath),
		sent:          float32(c.Sent),
		retransmitted: float32(c.Lost),
		minLost:       float32(max(0, lost-c.Excused)),
		maxLost:       float32(lost),
		isTCP:         c.Source == TCP,
	}

	crossed := e.appendComponents(e.beginList(), o.src, o.dst, c.Path)
	if c.Source == Echo {
		crossed = e.appendComponents(crossed, o.dst, o.src, c.ReversePath)
	}
	o.components = e.endList(crossed)

	if o.isTCP && c.Lost > 0 && c.ReversePath != "" {
		ackPath := e.appendComponents(e.beginList(), o.dst, o.src, c.ReversePath)
		o.ackComponents = e.endList(ackPath)
	}
	e.observations = append(e.observations, o)
}

// Forget drops the counts of the slots before the one that holds a time, which is in seconds like Count.Time.
func (e *Evidence) Forget(before float64) {
	e.observations = slices.DeleteFunc(e.observations, func(o observation) bool { return o.slot < slotOf(before) })
}

// beginList returns an empty list of components that grows into the arena.
func (e *Evidence) beginList() []componentID {
	const minFree, arenaSize = 64, 1 << 14
	if cap(e.arena) < minFree {
		e.arena = make([]componentID, 0, arenaSize)
	}
	return e.arena
}

// endList moves the arena past a list from beginList, unless the list has outgrown the arena. It returns the list.
func (e *Evidence) endList(list []componentID) []componentID {
	if len(list) <= cap(e.arena) {
		e.arena = e.arena[len(list):len(list)]
	}
	return slices.Clip(list)
}

// hashOf returns the 64-bit FNV-1a hash of some texts, with a zero byte after each.
func hashOf(texts ...string) uint64 {
	const offsetBasis, prime = 14695981039346656037, 1099511628211
	hash := uint64(offsetBasis)
	for _, text := range texts {
		for i := range len(text) {
			hash = (hash ^ uint64(text[i])) * prime
		}
		hash *= prime
	}
	return hash
}
