package localize

import (
	"math"
	"slices"
)

// Source is what a Count was measured with.
type Source string

// The sources.
const (
	// TCP counts retransmissions, which a loss in either direction may cause.
	TCP Source = "tcp"
	// Probe counts packets that the receiver did not get.
	Probe Source = "probe"
	// Echo counts packets to a host without hostd that got no answer.
	Echo Source = "echo"
)

// Count is what a host sent by one path at about one time. The numbers have fractions where packets
// were split across versions in doubt.
type Count struct {
	// Time is in seconds, from any origin.
	Time   float64 `json:"time"`
	Source Source  `json:"source"`
	Src    string  `json:"src"`
	Dst    string  `json:"dst"`
	// Path and ReversePath are switches with commas between. A Probe has no ReversePath.
	Path        string  `json:"path"`
	ReversePath string  `json:"reverse_path"`
	Sent        float64 `json:"sent"`
	// Lost is the retransmissions, or the probes that were lost.
	Lost float64 `json:"lost"`
	// Needless is the retransmissions that the receiver had no need of.
	Needless float64 `json:"needless"`
	// Excused is those that came amid marks of congestion, or soon after an announced change of the path.
	Excused float64 `json:"excused"`
}

// IsSound reports whether its numbers could have been counted.
func (c Count) IsSound() bool {
	return min(c.Sent, c.Lost, c.Needless, c.Excused) >= 0 && max(c.Sent, c.Lost, c.Needless, c.Excused) <= largestNumber
}

// slotSeconds is the grain of time, which is that of the hosts' reports.
const slotSeconds = 0.5

// An observation is a Count by numbers.
type observation struct {
	// parts is all that can lose the packet. An echo may cross a part twice.
	parts []part
	// back is what TCP's ACKs cross. It is kept only where there were retransmissions.
	back     []part
	src, dst node
	slot     int64
	// path tells apart the pairs of paths between the same hosts.
	path            uint64
	sent, resent    float32
	surely, perhaps float32 // lost
	isTCP           bool
}

// Evidence is counts, ready to be analysed again and again as more come.
type Evidence struct {
	atlas
	observations []observation
	// room is where the next lists of parts go, which spares an allocation for each.
	room []part
}

// NewEvidence returns one without counts.
func NewEvidence() *Evidence { return &Evidence{atlas: newAtlas()} }

// Len is how many counts it holds.
func (e *Evidence) Len() int { return len(e.observations) }

// Add takes in a count.
func (e *Evidence) Add(c Count) {
	lost := max(0, c.Lost-c.Needless)
	o := observation{
		src: e.node(c.Src), dst: e.node(c.Dst), slot: slotOf(c.Time), path: hashOf(c.Path, c.ReversePath), isTCP: c.Source == TCP,
		sent: float32(c.Sent), resent: float32(c.Lost), surely: float32(max(0, lost-c.Excused)), perhaps: float32(lost),
	}
	o.parts = e.appendParts(e.spareRoom(), o.src, o.dst, c.Path)
	if c.Source == Echo {
		o.parts = e.appendParts(o.parts, o.dst, o.src, c.ReversePath)
	}
	o.parts = e.keep(o.parts)
	if o.isTCP && c.Lost > 0 && c.ReversePath != "" {
		o.back = e.keep(e.appendParts(e.spareRoom(), o.dst, o.src, c.ReversePath))
	}
	e.observations = append(e.observations, o)
}

func slotOf(seconds float64) int64 { return int64(math.Floor(seconds / slotSeconds)) }

// hashOf is FNV-1a.
func hashOf(texts ...string) uint64 {
	hash := uint64(14695981039346656037)
	for _, text := range texts {
		for i := range len(text) {
			hash = (hash ^ uint64(text[i])) * 1099511628211
		}
		hash *= 1099511628211
	}
	return hash
}

func (e *Evidence) spareRoom() []part {
	if cap(e.room) < 64 {
		e.room = make([]part, 0, 1<<14)
	}
	return e.room
}

func (e *Evidence) keep(parts []part) []part {
	if len(parts) <= cap(e.room) {
		e.room = e.room[len(parts):len(parts)]
	}
	return slices.Clip(parts)
}

// Forget drops the counts from before a time.
func (e *Evidence) Forget(before float64) {
	e.observations = slices.DeleteFunc(e.observations, func(o observation) bool { return o.slot < slotOf(before) })
}

// An index lists, for some parts, the observations that cross them. One that does so twice is there twice.
type index struct {
	starts  []int32
	entries []int32
}

func (x *index) of(p part) []int32 { return x.entries[x.starts[p]:x.starts[p+1]] }

// newIndex keeps the order of the observations.
func newIndex(observations []observation, wanted []bool, partsOf func(*observation) []part) index {
	x := index{starts: make([]int32, len(wanted)+2)}
	for i := range observations {
		for _, p := range partsOf(&observations[i]) {
			if wanted[p] {
				x.starts[p+2]++
			}
		}
	}
	for p := range wanted {
		x.starts[p+2] += x.starts[p+1]
	}
	x.entries = make([]int32, x.starts[len(wanted)+1])
	for i := range observations {
		for _, p := range partsOf(&observations[i]) {
			if wanted[p] {
				x.entries[x.starts[p+1]] = int32(i)
				x.starts[p+1]++
			}
		}
	}
	return x
}

func forwardParts(o *observation) []part { return o.parts }
func backParts(o *observation) []part    { return o.back }
