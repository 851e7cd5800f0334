package predict

import (
	"fmt"
	"iter"

	"volur/internal/input"
	"volur/topo/forward"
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
	racks := len(n.topology.Racks())
	c := Coverage{Wanted: wanted, Pairs: racks * (racks - 1), Paths: map[string]int{ByPort: 0, Tied: 0, Longer: 0, Unreached: 0}, Examples: map[string]string{}}
	budget := pairBudget
	for trip := range n.rackPairs(false) {
		paths, h := n.disjoint(trip, wanted), n.probeOf(trip)
		c.Tried++
		if len(paths) < wanted {
			c.Short++
		}
		for _, arrivals := range paths {
			path := n.pathOf(trip, arrivals, new(forward.KeyOf(h)))
			reach := ReachOf(n, h, path)
			c.Paths[reach]++
			if reach != ByPort && c.Examples[reach] == "" {
				c.Examples[reach] = fmt.Sprintf("%s to %s by %v", trip.src.Name, trip.dst.Name, path)
			}
			if reach == ByPort || reach == Tied {
				c.routed = append(c.routed, routedPath{trip, arrivals, reach == Tied})
			}
		}
		// A pair also has a few switches prepared, each with a route to all.
		budget -= (len(paths)+1)*2*(len(n.topology.Links)-len(n.topology.Hosts)) + 100*len(n.switches)
		if budget < 0 {
			break
		}
	}
	return c
}
