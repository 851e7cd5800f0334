package predict

import (
	"fmt"

	"volur/internal/input"
	"volur/topo/forward"
)

// How a host can put its packets on a path.
const (
	// ByPort means that some source port takes the path.
	ByPort = "port"
	// Tied means that the routes allow the path, but no source port takes it, because the hashes of its switches do not
	// choose independently. It needs MPLS labels.
	Tied = "tied"
	// Longer means that the path is longer than the routes allow. It needs MPLS labels.
	Longer = "longer"
	// Unreached means that neither a source port nor MPLS labels take the path.
	Unreached = "unreached"
)

// coverageBudget is roughly how many switch ports CheckCoverage may look at, which takes some seconds.
const coverageBudget = 200_000_000

// Coverage says how hosts can use the shortest edge-disjoint paths between racks.
type Coverage struct {
	// Wanted is the number of paths that was asked for between each pair of racks.
	Wanted int `json:"wanted"`
	// Pairs is the number of ordered pairs of racks.
	Pairs int `json:"pairs"`
	// Tried is the number of pairs that were checked. In a large fabric they are only a sample.
	Tried int `json:"tried"`
	// Short is the number of checked pairs that have fewer paths than Wanted.
	Short int `json:"short"`
	// Paths counts the paths under the keys ByPort, Tied, Longer and Unreached.
	Paths map[string]int `json:"paths"`
	// Examples describes one path for each of Tied, Longer and Unreached that has any.
	Examples map[string]string `json:"examples"`

	// routed holds the paths that are ByPort or Tied, for Tune.
	routed []routedPath
}

// A routedPath is a path that the routes allow.
type routedPath struct {
	pair   hostPair
	hops   []arrival
	isTied bool
}

// ReachOf tells how TCP between the hosts of a header can be put on a path from DisjointPaths.
// It returns ByPort, Tied, Longer or Unreached.
func ReachOf(n *Network, h forward.Header, path Path) string {
	h.Proto, h.DstPort = forward.TCP, samplePort
	_, steerErr := n.Steer(h, Goal{Path: path})
	if steerErr == nil {
		return ByPort
	}
	if _, err := n.Stitch(h.Src, h.Dst, path.Via()); err != nil {
		return Unreached
	}
	if input.IsBad(steerErr) { // The routes do not allow the path.
		return Longer
	}
	return Tied
}

// CheckCoverage finds the wanted number of disjoint paths between the first hosts of each pair of racks, and checks
// how TCP over IPv4 can be put on them.
func CheckCoverage(n *Network, wanted int) Coverage {
	racks := len(n.topology.Racks())
	c := Coverage{
		Wanted:   wanted,
		Pairs:    racks * (racks - 1),
		Paths:    map[string]int{ByPort: 0, Tied: 0, Longer: 0, Unreached: 0},
		Examples: map[string]string{},
	}

	fabricPorts := 2 * (len(n.topology.Links) - len(n.topology.Hosts))
	budget := coverageBudget
	for pair := range n.rackPairs(false) {
		paths := n.disjointPaths(pair, wanted)
		c.Tried++
		if len(paths) < wanted {
			c.Short++
		}
		for _, hops := range paths {
			c.addPath(n, pair, hops)
		}

		// Each search for a path looks at every port. A pair also compiles a few switches, each with a route to all.
		budget -= (len(paths)+1)*fabricPorts + 100*len(n.switches)
		if budget < 0 {
			break
		}
	}
	return c
}

func (c *Coverage) addPath(n *Network, pair hostPair, hops []arrival) {
	h := n.sampleHeader(pair)
	path := n.pathOf(pair, hops, new(forward.KeyOf(h)))
	reach := ReachOf(n, h, path)
	c.Paths[reach]++
	if reach != ByPort && c.Examples[reach] == "" {
		c.Examples[reach] = fmt.Sprintf("%s to %s by %v", pair.src.Name, pair.dst.Name, path)
	}
	if reach == ByPort || reach == Tied {
		c.routed = append(c.routed, routedPath{pair: pair, hops: hops, isTied: reach == Tied})
	}
}
