package predict

import (
	"errors"
	"math/rand/v2"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

// Tune returns a topology whose hashes tie fewer of the paths that were tried. A linear hash stays linear, with another function
// or rotation, and any other gets another seed. It changes one switch of a tied path at a time, and keeps what helps.
func Tune(n *Network, c Coverage) *graph.Topology {
	const mostTries, mostSolves = 5000, 2_000_000
	t, random := n.topology, rand.New(rand.NewPCG(1, 0))
	n = &Network{topology: t, router: n.router, switches: slices.Clone(n.switches), portsOf: n.portsOf}
	paths := slices.Clone(c.routed)
	hashes := map[int]forward.Hash{}
	crossing := map[int][]int{}
	var tied []int
	for i, p := range paths {
		for _, at := range p.path[:len(p.path)-1] {
			crossing[at.sw] = append(crossing[at.sw], i)
			hashes[at.sw] = t.Switches[at.sw].Hash
		}
		if p.isTied {
			tied = append(tied, i)
		}
	}
	for tries, solves := 0, 0; len(tied) > 0 && tries < mostTries && solves < mostSolves; tries++ {
		path := paths[tied[random.IntN(len(tied))]].path
		sw := path[random.IntN(len(path)-1)].sw
		hash, before := vary(hashes[sw], random), n.switches[sw]
		view := *before()
		view.Table = view.WithHash(hash)
		solves = solves + len(crossing[sw])
		n.switches[sw] = func() *switchView { return &view }
		if nowTied, helps := n.tiedAmong(paths, crossing[sw]); !helps {
			n.switches[sw] = before
		} else {
			for _, i := range crossing[sw] {
				paths[i].isTied = slices.Contains(nowTied, i)
			}
			tied = append(slices.DeleteFunc(tied, func(i int) bool { return slices.Contains(crossing[sw], i) }), nowTied...)
			hashes[sw] = hash
		}
	}
	return t.WithForwarding(func(sw int, f graph.Forwarding) graph.Forwarding {
		if hash, isCrossed := hashes[sw]; isCrossed {
			f.Hash = hash
		}
		return f
	})
}

func vary(hash forward.Hash, random *rand.Rand) forward.Hash {
	crcs := []forward.Function{forward.CRC16, forward.CRC16CCITT, forward.CRC32Low, forward.CRC32High}
	hash.Fields |= forward.FieldSrcPort
	if hash.Function == forward.Mix || hash.IsLinux() {
		hash.Seed = random.Uint32() | 1
	} else {
		hash.Function = crcs[random.IntN(len(crcs))]
		hash.Rotate = uint8(random.IntN(16))
	}
	return hash
}

// tiedAmong returns those of some paths that are tied now, and whether they are fewer than before.
func (n *Network) tiedAmong(paths []routedPath, some []int) (tied []int, areFewer bool) {
	before := 0
	for _, i := range some {
		if paths[i].isTied {
			before++
		}
	}
	for _, i := range some {
		h := n.probeOf(paths[i].trip)
		if _, err := n.Steer(h, Goal{Path: n.pathOf(paths[i].trip, paths[i].path, new(forward.KeyOf(h)))}); errors.Is(err, ErrUnreachable) {
			tied = append(tied, i)
			if len(tied) == before {
				return nil, false
			}
		}
	}
	return tied, len(tied) < before
}
