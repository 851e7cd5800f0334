package predict

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

// bestDisjoint tries every set of up to maxPaths disjoint paths that avoid the taken links. It returns the size of the
// largest set, and the fewest links that a set of that size has.
func bestDisjoint(t *graph.Topology, from, to, maxPaths int, taken map[int]bool) (paths, links int) {
	// passed has a bit for each switch on the path so far.
	var extend func(at, length int, passed uint)
	extend = func(at, length int, passed uint) {
		if at == to {
			morePaths, moreLinks := bestDisjoint(t, from, to, maxPaths-1, taken)
			if morePaths+1 > paths || morePaths+1 == paths && moreLinks+length < links {
				paths, links = morePaths+1, moreLinks+length
			}
			return
		}
		for _, port := range t.Switches[at].Ports {
			if !port.Peer.IsHost && !taken[port.Link] && passed&(1<<port.Peer.Index) == 0 {
				taken[port.Link] = true
				extend(port.Peer.Index, length+1, passed|1<<port.Peer.Index)
				taken[port.Link] = false
			}
		}
	}
	if maxPaths > 0 {
		extend(from, 0, 1<<from)
	}
	return paths, links
}

func TestDisjointPathsAreAsManyAndAsShortAsPossible(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		down := graphtest.DownLinks(t, topology)
		to := len(topology.Switches) - 1
		paths := topology.DisjointPaths(0, to, 2, func(d graph.Direction) bool { return down[d.Link] })

		seen := map[int]bool{}
		for _, d := range slices.Concat(paths...) {
			if seen[d.Link] || down[d.Link] {
				t.Fatalf("%v use link %d twice or while it is down", paths, d.Link)
			}
			seen[d.Link] = true
		}
		if count, links := bestDisjoint(topology, 0, to, 2, down); len(paths) != count || len(seen) != links {
			t.Fatalf("got %v, and %d paths of %d links exist", paths, count, links)
		}
	})
}

func TestLabelsPutEveryHeaderOnTheirPath(t *testing.T) {
	stitched := 0
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		n := converged(topology, graphtest.DownLinks(t, topology))
		h := graphtest.Header(t, topology)
		if _, err := n.Predict(h); err != nil {
			return
		}

		paths, _ := n.DisjointPaths(h.Src, h.Dst, 4)
		for path := range paths {
			var err error
			h.Labels, err = n.Stitch(h.Src, h.Dst, path.Via())
			hasParallelLink := slices.ContainsFunc(path, func(hop Hop) bool { return hop.Link > 0 })
			if errors.Is(err, ErrUnreachable) && hasParallelLink {
				continue // A hash that ignores ports cannot tell parallel links apart.
			}

			stitched += len(h.Labels.List())
			for range 8 {
				h.SrcPort += 4099
				if got, predictErr := n.Predict(h); err != nil || predictErr != nil || !slices.Equal(got, path) {
					t.Fatalf("wanted %v and got %v with %v: %v, %v", path, got, h.Labels, err, predictErr)
				}
			}
		}
	})
	if stitched == 0 {
		t.Error("no path needed a label")
	}
}

func TestTuningUntiesHashesAndKeepsThemLinear(t *testing.T) {
	allCRC16 := load(t, "vl2:4,4,1").topology.WithForwarding(func(_ int, f graph.Forwarding) graph.Forwarding {
		f.Hash.Function = forward.CRC16
		return f
	})
	before := CheckCoverage(Healthy(allCRC16), 4)
	if before.Paths[Tied] == 0 || before.Paths[Unreached] > 0 || before.Short != before.Pairs {
		t.Fatalf("got %+v", before.Paths)
	}

	tuned := Tune(Healthy(allCRC16), before)
	after := CheckCoverage(Healthy(tuned), 4)
	usesMix := func(sw graph.Switch) bool { return sw.Hash.Function == forward.Mix }
	if after.Paths[ByPort] != 2*after.Pairs || slices.ContainsFunc(tuned.Switches, usesMix) {
		t.Errorf("got %+v", after.Paths)
	}
}

func TestLinuxRoutersSwitchNoLabelsAndAreUnpredictableForIPv6(t *testing.T) {
	topology, _ := load(t, "leafspine:2,2,1").topology.WithLinux([]string{"leaf1"})
	n := Healthy(topology)
	h := firstToLast(n, false)
	_, steerErr := n.Steer(h, Goal{Via: []string{"spine2"}})
	_, stitchErr := n.Stitch(h.Src, h.Dst, []string{"spine2"})
	_, ipv6Err := n.Predict(firstToLast(n, true))
	if steerErr != nil || !errors.Is(stitchErr, ErrUnreachable) || !errors.Is(ipv6Err, ErrUnpredictable) {
		t.Errorf("got %v, %v, %v", steerErr, stitchErr, ipv6Err)
	}
}
