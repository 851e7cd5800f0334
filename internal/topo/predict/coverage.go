package predict

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"

	"volur/internal/input"
	"volur/internal/topo/forward"
	"volur/internal/topo/graph"
)

// The ways in which a host can get onto a path.
const (
	ByPort    = "port"
	Tied      = "tied"   // by labels, as hashes choose in lockstep
	Longer    = "longer" // by labels, as no route leads along it
	Unreached = "unreached"
)

// pairBudget bounds the ports that CheckCoverage looks at, to some seconds' work.
const pairBudget = 200_000_000

// Coverage is how the shortest edge-disjoint paths between racks can be reached.
type Coverage struct {
	// Tried is below Pairs in a fabric so large that only a sample is. Short of those have fewer paths than Wanted.
	Wanted int `json:"wanted"`
	Pairs  int `json:"pairs"`
	Tried  int `json:"tried"`
	Short  int `json:"short"`
	// Paths counts them by ByPort, Tied, Longer and Unreached, and Examples has one of each but the first.
	Paths    map[string]int    `json:"paths"`
	Examples map[string]string `json:"examples"`

	routed []routedPath
}

type routedPath struct {
	trip   trip
	path   []arrival
	isTied bool
}

// rackPairs yields a trip for each ordered pair. Each round has every rack as a source once, so a sample misses none.
func (n *Network) rackPairs(ipv6 bool) iter.Seq[trip] {
	return func(yield func(trip) bool) {
		t, racks := n.topology, rackSamples(n.topology)
		for round := 1; round < len(racks); round++ {
			stride := (round-1+len(racks)/2-1)%(len(racks)-1) + 1
			for i := range racks {
				if !yield(trip{&t.Hosts[racks[i]], &t.Hosts[racks[(i+stride)%len(racks)]], ipv6}) {
					return
				}
			}
		}
	}
}

func (n *Network) probeOf(trip trip) forward.Header {
	return forward.Header{Src: n.addrOf(trip.src, trip.ipv6), Dst: n.addrOf(trip.dst, trip.ipv6), Proto: forward.TCP, DstPort: probePort}
}

// ReachOf tells how TCP between the hosts of a header gets onto a path of DisjointPaths.
func ReachOf(n *Network, h forward.Header, path Path) string {
	h.Proto, h.DstPort = forward.TCP, probePort
	_, err := n.Steer(h, Goal{Path: path})
	if err == nil {
		return ByPort
	} else if _, stitchErr := n.Stitch(h.Src, h.Dst, path.Via()); stitchErr != nil {
		return Unreached
	} else if input.IsBad(err) {
		return Longer
	}
	return Tied
}

// CheckCoverage tries TCP between the first hosts of each two racks.
func CheckCoverage(n *Network, wanted int) Coverage {
	racks := len(rackSamples(n.topology))
	c := Coverage{Wanted: wanted, Pairs: racks * (racks - 1), Paths: map[string]int{ByPort: 0, Tied: 0, Longer: 0, Unreached: 0}, Examples: map[string]string{}}
	budget := pairBudget
	for trip := range n.rackPairs(false) {
		paths, h := n.disjoint(trip, wanted), n.probeOf(trip)
		if c.Tried++; len(paths) < wanted {
			c.Short++
		}
		for _, arrivals := range paths {
			path := n.pathOf(trip, arrivals, new(forward.KeyOf(h)))
			reach := ReachOf(n, h, path)
			if c.Paths[reach]++; reach != ByPort && c.Examples[reach] == "" {
				c.Examples[reach] = fmt.Sprintf("%s to %s by %v", trip.src.Name, trip.dst.Name, path)
			}
			if reach == ByPort || reach == Tied {
				c.routed = append(c.routed, routedPath{trip, arrivals, reach == Tied})
			}
		}
		// A pair also has a few switches prepared, each with a route to all.
		if budget -= (len(paths)+1)*2*(len(n.topology.Links)-len(n.topology.Hosts)) + 100*len(n.switches); budget < 0 {
			break
		}
	}
	return c
}

// Tune returns a topology whose hashes tie fewer of the paths that were tried. A linear hash stays linear, with another function
// or rotation, and any other gets another seed. It changes one switch of a tied path at a time, and keeps what helps.
func Tune(n *Network, c Coverage) *graph.Topology {
	const mostTries, mostSolves = 5000, 2_000_000
	t, random := n.topology, rand.New(rand.NewPCG(1, 0))
	n = &Network{topology: t, router: n.router, switches: slices.Clone(n.switches), portsOf: n.portsOf}
	paths, hashes, crossing := slices.Clone(c.routed), map[int]forward.Hash{}, map[int][]int{}
	var tied []int
	for i, p := range paths {
		for _, at := range p.path[:len(p.path)-1] {
			crossing[at.sw], hashes[at.sw] = append(crossing[at.sw], i), t.Switches[at.sw].Hash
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
		view.Table, solves = view.WithHash(hash), solves+len(crossing[sw])
		n.switches[sw] = func() *switchView { return &view }
		if nowTied, helps := n.tiedAmong(paths, crossing[sw]); !helps {
			n.switches[sw] = before
		} else {
			for _, i := range crossing[sw] {
				paths[i].isTied = slices.Contains(nowTied, i)
			}
			tied, hashes[sw] = append(slices.DeleteFunc(tied, func(i int) bool { return slices.Contains(crossing[sw], i) }), nowTied...), hash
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
	if hash.Fields |= forward.FieldSrcPort; hash.Function == forward.Mix || hash.IsLinux() {
		hash.Seed = random.Uint32() | 1
	} else {
		hash.Function, hash.Rotate = crcs[random.IntN(len(crcs))], uint8(random.IntN(16))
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
			if tied = append(tied, i); len(tied) == before {
				return nil, false
			}
		}
	}
	return tied, len(tied) < before
}
