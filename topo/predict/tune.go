package predict

import (
	"errors"
	"math/rand/v2"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

// Tune returns the topology of n with hash settings under which fewer of the paths in c are Tied.
// It changes one switch of a tied path at a time, and keeps each change that helps. A linear hash stays linear, and
// gets another function or rotation. Any other hash gets another seed.
func Tune(n *Network, c Coverage) *graph.Topology {
	const (
		maxTries  = 5000
		maxSolves = 2_000_000
	)
	t := newTuner(n, c)
	random := rand.New(rand.NewPCG(1, 0))
	solves := 0
	for tries := 0; len(t.tied) > 0 && tries < maxTries && solves < maxSolves; tries++ {
		hops := t.paths[t.tied[random.IntN(len(t.tied))]].hops
		sw := hops[random.IntN(len(hops)-1)].sw
		t.tryHash(sw, varyHash(t.hashes[sw], random))
		solves += len(t.crossing[sw])
	}

	return n.topology.WithForwarding(func(sw int, f graph.Forwarding) graph.Forwarding {
		if hash, isCrossed := t.hashes[sw]; isCrossed {
			f.Hash = hash
		}
		return f
	})
}

// A tuner holds the state of Tune's search.
type tuner struct {
	// network is a copy that has the hash settings found so far.
	network *Network
	paths   []routedPath
	// tied has the indices of the paths that are tied.
	tied []int
	// crossing has, for each switch, the indices of the paths on which it chooses the next switch.
	crossing map[int][]int
	// hashes has the settings found so far for each switch in crossing.
	hashes map[int]forward.Hash
}

func newTuner(n *Network, c Coverage) *tuner {
	network := *n
	network.switches = slices.Clone(n.switches)
	t := &tuner{
		network:  &network,
		paths:    slices.Clone(c.routed),
		crossing: map[int][]int{},
		hashes:   map[int]forward.Hash{},
	}
	for i, path := range t.paths {
		for _, at := range path.hops[:len(path.hops)-1] {
			t.crossing[at.sw] = append(t.crossing[at.sw], i)
			t.hashes[at.sw] = n.topology.Switches[at.sw].Hash
		}
		if path.isTied {
			t.tied = append(t.tied, i)
		}
	}
	return t
}

// tryHash gives a switch other hash settings, and keeps them only if fewer paths are then tied.
func (t *tuner) tryHash(sw int, hash forward.Hash) {
	original := t.network.switches[sw]
	changed := *original()
	changed.Table = changed.WithHash(hash)
	t.network.switches[sw] = func() *compiledSwitch { return &changed }

	affected := t.crossing[sw]
	nowTied, areFewer := t.tiedAmong(affected)
	if !areFewer {
		t.network.switches[sw] = original
		return
	}

	t.hashes[sw] = hash
	for _, i := range affected {
		t.paths[i].isTied = slices.Contains(nowTied, i)
	}
	t.tied = slices.DeleteFunc(t.tied, func(i int) bool { return slices.Contains(affected, i) })
	t.tied = append(t.tied, nowTied...)
}

// tiedAmong takes indices of paths, and returns those that are tied under the current settings if they are fewer than
// before. It gives up as soon as it is clear that they are not.
func (t *tuner) tiedAmong(indices []int) (tied []int, areFewer bool) {
	before := 0
	for _, i := range indices {
		if t.paths[i].isTied {
			before++
		}
	}
	for _, i := range indices {
		if t.network.isTied(t.paths[i]) {
			tied = append(tied, i)
			if len(tied) == before {
				return nil, false
			}
		}
	}
	return tied, len(tied) < before
}

func (n *Network) isTied(p routedPath) bool {
	h := n.sampleHeader(p.pair)
	_, err := n.Steer(h, Goal{Path: n.pathOf(p.pair, p.hops, new(forward.KeyOf(h)))})
	return errors.Is(err, ErrUnreachable)
}

// varyHash returns random settings of the same sort as hash. They always hash the source port.
func varyHash(hash forward.Hash, random *rand.Rand) forward.Hash {
	crcs := []forward.Function{forward.CRC16, forward.CRC16CCITT, forward.CRC32Low, forward.CRC32High}
	hash.Fields |= forward.FieldSrcPort
	if hash.Function == forward.Mix || hash.IsLinux() {
		hash.Seed = random.Uint32() | 1 // Linux does not take 0 as a seed.
	} else {
		hash.Function = crcs[random.IntN(len(crcs))]
		hash.Rotate = uint8(random.IntN(16))
	}
	return hash
}
