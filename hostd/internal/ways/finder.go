package hostd

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"volur/bpf"
	"volur/topo/forward"
	"volur/topo/predict"
)

// candidates is how many random ways a spare is chosen from. Where a quarter of all ways avoid the
// old path in both directions, as in a fat tree of four ports, all miss once in a million times.
const candidates = 48

// A wayFinder picks ways for one connection.
type wayFinder struct {
	network    *predict.Network
	connection *connection
	suspects   suspects
	// usable says whether a port can be an alias of the connection.
	usable func(port uint32) bool
	// alone says that the other end has no hostd, so that only our own flow label can change.
	alone  bool
	random *rand.Rand
}

// A footprint is the switches and links that a way crosses, in either direction.
type footprint []component

// A component is a switch, or with b a link.
type component struct {
	a, b     string
	parallel int
}

func (f *wayFinder) isIPv6() bool {
	local, _ := f.connection.tuple.Ends()
	return local.Addr().Is6()
}

// footprintOf returns nil if the way leads nowhere.
func (f *wayFinder) footprintOf(way bpf.Way) footprint {
	parts := footprint{}
	out, in := f.connection.headers(way)
	for _, h := range []forward.Header{out, in} {
		path, err := f.network.Predict(h)
		if err != nil {
			return nil
		}
		for i := 1; i < len(path); i++ {
			a, b := path[i-1].Switch, path[i].Switch
			for _, part := range []component{{a: a}, {a: b}, {min(a, b), max(a, b), path[i].Link}} {
				if !slices.Contains(parts, part) {
					parts = append(parts, part)
				}
			}
		}
	}
	return parts
}

func (a footprint) overlap(b footprint) (shared int) {
	for _, part := range a {
		if slices.Contains(b, part) {
			shared++
		}
	}
	return shared
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())) }

func drawPort(random *rand.Rand) uint32 {
	const lowest = 1024
	return lowest + random.Uint32N(1<<16-lowest)
}

// draw returns a random way that differs from like in what may change: IPv4's port or IPv6's labels.
func (f *wayFinder) draw(like bpf.Way) bpf.Way {
	const labels = forward.MaxFlowLabel >> 1
	switch {
	case !f.isIPv6():
		return bpf.Way{Port: drawPort(f.random)}
	case f.alone:
		return bpf.Way{Port: like.Port, LabelOut: 1 + f.random.Uint32N(labels)}
	}
	return bpf.Way{Port: like.Port, LabelOut: 1 + f.random.Uint32N(labels), LabelIn: 1 + f.random.Uint32N(labels)}
}

type candidate struct {
	way       bpf.Way
	footprint footprint
	risk      float64
	// withLast and withAll count what it shares with the last way that it was weighed against, and with all.
	withLast, withAll int
}

func (c *candidate) weigh(against footprint) {
	c.withLast = c.footprint.overlap(against)
	c.withAll += c.withLast
}

// withSpares returns first and then up to count spares. Each keeps off suspects, and then shares as
// little as it can with the one before it, and after that with the earlier ones and those to shun.
func (f *wayFinder) withSpares(first bpf.Way, count int, shun ...bpf.Way) []bpf.Way {
	ways, last := []bpf.Way{first}, f.footprintOf(first)
	if last != nil && len(last) == 0 {
		return ways // within a rack there is one path
	}
	pool := f.drawCandidates(first)
	for _, way := range shun {
		shunned := f.footprintOf(way)
		for i := range pool {
			pool[i].weigh(shunned)
		}
	}
	for len(ways) <= count && len(pool) > 0 {
		for i := range pool {
			pool[i].weigh(last)
		}
		best := slices.MinFunc(pool, func(a, b candidate) int {
			return cmp.Or(cmp.Compare(a.risk, b.risk), a.withLast-b.withLast, a.withAll-b.withAll)
		})
		if f.samePaths(best.way, ways[len(ways)-1]) {
			break // there is no other path
		}
		ways, last = append(ways, best.way), best.footprint
		pool = slices.DeleteFunc(pool, func(c candidate) bool { return c.way == best.way })
	}
	return ways
}

func (f *wayFinder) drawCandidates(like bpf.Way) (pool []candidate) {
	for tries := 0; len(pool) < candidates && tries < 4*candidates; tries++ {
		if way := f.draw(like); way.Port == like.Port && f.isIPv6() || way.Port != like.Port && f.usable(way.Port) {
			if parts := f.footprintOf(way); parts != nil {
				pool = append(pool, candidate{way: way, footprint: parts, risk: f.riskOf(way)})
			}
		}
	}
	return pool
}

func (f *wayFinder) samePaths(a, b bpf.Way) bool {
	thereA, backA, _ := f.connection.paths(f.network, a)
	thereB, backB, _ := f.connection.paths(f.network, b)
	return slices.Equal(thereA, thereB) && slices.Equal(backA, backB)
}

// steer returns a way, other than the present one, that meets a goal.
func (f *wayFinder) steer(present bpf.Way, goal predict.Goal) (bpf.Way, error) {
	out, _ := f.connection.headers(present)
	if !f.isIPv6() {
		steering, err := predict.SteerWhere(f.network, out, goal, f.usable)
		return bpf.Way{Port: uint32(steering.Header.SrcPort)}, err
	}
	// A way is known by its labels when it comes in, so both must be new, even where any would do.
	way := f.draw(present)
	goal.ByFlowLabel = true
	goal.Avoid = []uint32{present.LabelOut, present.LabelIn}
	steering, err := f.network.Steer(out, goal)
	if goal.Via != nil {
		way.LabelOut = steering.Header.FlowLabel
	}
	if goal.ReverseVia != nil {
		way.LabelIn = steering.Reply.FlowLabel
	}
	return way, err
}
