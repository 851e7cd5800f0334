package ways

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"volur/bpf"
	"volur/hostd/internal/suspects"
	"volur/topo/forward"
	"volur/topo/predict"
)

const (
	// MaxBackups is how many backup paths fit into a way set, after the way in use.
	MaxBackups = len(bpf.WaySet{}.Ways) - 1

	// candidateCount is how many random ways a backup path is chosen from. In a fat tree of four ports, a quarter of
	// all ways avoid the old path in both directions, so all candidates miss once in a million times.
	candidateCount = 48
	// maxDraws ends the search for candidates where few ways are usable.
	maxDraws = 4 * candidateCount
)

// A Finder picks ways for one connection, in one version of the switch state. It is for one goroutine.
type Finder struct {
	Network  *predict.Network
	Endpoint *Endpoint
	// Suspects are the components to keep off.
	Suspects suspects.List
	// IsPortFree reports whether the connection may use a port as its rewritten port.
	IsPortFree func(port uint32) bool
	// PeerLacksHostd means that only the flow label of outgoing packets can change.
	PeerLacksHostd bool
	Random         *rand.Rand

	componentNumbers map[component]int
}

// NewRandom returns a generator with a random seed, for a Finder.
func NewRandom() *rand.Rand {
	return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
}

// RandomPort draws an unprivileged port.
func RandomPort(random *rand.Rand) uint32 {
	const minPort = 1024
	return minPort + random.Uint32N(1<<16-minPort)
}

// A candidate is a way that is being considered.
type candidate struct {
	way       bpf.Way
	footprint footprint
	risk      float64
	// sharedWithLast counts the components that it shares with the last way that it was compared with.
	sharedWithLast int
	// sharedWithAll is the sum of that count over all the comparisons.
	sharedWithAll int
}

// countOverlaps compares each candidate with the footprint of one more way.
func countOverlaps(candidates []candidate, other footprint) {
	for i := range candidates {
		c := &candidates[i]
		c.sharedWithLast = overlap(c.footprint, other)
		c.sharedWithAll += c.sharedWithLast
	}
}

// compareAsBackups orders candidates so that the best backup path comes first.
func compareAsBackups(a, b candidate) int {
	return cmp.Or(
		cmp.Compare(a.risk, b.risk),
		cmp.Compare(a.sharedWithLast, b.sharedWithLast),
		cmp.Compare(a.sharedWithAll, b.sharedWithAll),
	)
}

// WithBackups returns first, followed by up to count backup paths. In order of importance, each backup path keeps
// off suspects, shares little with the way before it, and shares little with the earlier and the abandoned ways.
func (f *Finder) WithBackups(first bpf.Way, count int, abandoned ...bpf.Way) []bpf.Way {
	chosen := []bpf.Way{first}
	lastFootprint := f.footprintOf(first)
	if lastFootprint != nil && len(lastFootprint) == 0 {
		return chosen // Within a rack there is only one path.
	}

	candidates := f.drawCandidates(first)
	for _, way := range abandoned {
		countOverlaps(candidates, f.footprintOf(way))
	}

	for len(chosen) <= count && len(candidates) > 0 {
		countOverlaps(candidates, lastFootprint)
		best, found := f.takeBest(&candidates, chosen[len(chosen)-1])
		if !found {
			break
		}
		chosen = append(chosen, best.way)
		lastFootprint = best.footprint
	}
	return chosen
}

// takeBest removes and returns the best backup path to follow a way. It fails if there is no other path.
// Asking whether a port is free takes system calls, so it asks only for a candidate that would win.
func (f *Finder) takeBest(candidates *[]candidate, last bpf.Way) (best candidate, found bool) {
	for len(*candidates) > 0 {
		best = slices.MinFunc(*candidates, compareAsBackups)

		// A candidate on the same paths can tie with others, if the reverse path is fixed and mirrors the forward path.
		index := slices.IndexFunc(*candidates, func(c candidate) bool {
			return compareAsBackups(c, best) == 0 && !f.haveSamePaths(c.way, last)
		})
		if index < 0 {
			break
		}
		best = (*candidates)[index]

		*candidates = slices.DeleteFunc(*candidates, func(c candidate) bool { return c.way == best.way })
		if !f.isTaken(best) {
			return best, true
		}
	}
	return candidate{}, false
}

// isTaken reports whether a candidate needs a port that the connection may not use.
func (f *Finder) isTaken(c candidate) bool { return !f.Endpoint.IsIPv6() && !f.IsPortFree(c.way.Port) }

// Steer returns a way that meets a goal and differs from the current way.
func (f *Finder) Steer(current bpf.Way, goal predict.Goal) (bpf.Way, error) {
	out, _ := f.Endpoint.Headers(current)
	if !f.Endpoint.IsIPv6() {
		steering, err := predict.SteerWhere(f.Network, out, goal, f.IsPortFree)
		return bpf.Way{Port: uint32(steering.Header.SrcPort)}, err
	}

	// The receiver recognises a way by its flow label. So both directions need a new label, even a direction that the
	// goal leaves open, which gets a random one.
	way := f.drawWay(current)
	goal.ByFlowLabel = true
	goal.Avoid = []uint32{current.LabelOut, current.LabelIn}
	steering, err := f.Network.Steer(out, goal)
	if goal.Via != nil {
		way.LabelOut = steering.Header.FlowLabel
	}
	if goal.ReverseVia != nil {
		way.LabelIn = steering.Reply.FlowLabel
	}
	return way, err
}

// drawCandidates returns random ways that the connection could move to, and that reach the other end.
// Their ports may be taken.
func (f *Finder) drawCandidates(current bpf.Way) (candidates []candidate) {
	for draws := 0; len(candidates) < candidateCount && draws < maxDraws; draws++ {
		way := f.drawWay(current)
		if !f.Endpoint.IsIPv6() && (way.Port == current.Port || !bpf.MayAlias(way.Port, f.Endpoint.Tuple.RemotePort)) {
			continue
		}
		if crossed := f.footprintOf(way); crossed != nil {
			candidates = append(candidates, candidate{way: way, footprint: crossed, risk: f.riskOf(way)})
		}
	}
	return candidates
}

// drawWay returns a way with a random port for IPv4, or with the current port and random flow labels for IPv6.
func (f *Finder) drawWay(current bpf.Way) bpf.Way {
	if !f.Endpoint.IsIPv6() {
		return bpf.Way{Port: RandomPort(f.Random)}
	}

	way := bpf.Way{Port: current.Port, LabelOut: f.drawFlowLabel()}
	if !f.PeerLacksHostd {
		way.LabelIn = f.drawFlowLabel()
	}
	return way
}

// drawFlowLabel draws from the lower half of the labels. It never returns 0, which leaves the label to the kernel.
func (f *Finder) drawFlowLabel() uint32 {
	return 1 + f.Random.Uint32N(forward.MaxFlowLabel>>1)
}

func (f *Finder) haveSamePaths(a, b bpf.Way) bool {
	pathA, reverseA, _ := f.Endpoint.Paths(f.Network, a)
	pathB, reverseB, _ := f.Endpoint.Paths(f.Network, b)
	return slices.Equal(pathA, pathB) && slices.Equal(reverseA, reverseB)
}
