package predict

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
	"volur/topo/routing"
)

func load(t testing.TB, spec string) *Network {
	t.Helper()
	topology, err := format.Load(spec)
	if err != nil {
		t.Fatal(err)
	}
	return Healthy(topology)
}

// firstToLast returns a TCP header from the first host to the last.
func firstToLast(n *Network, ipv6 bool) forward.Header {
	t := n.topology
	return forward.Header{
		Src:     t.HostAddrs(0).Of(ipv6),
		Dst:     t.HostAddrs(len(t.Hosts) - 1).Of(ipv6),
		Proto:   forward.TCP,
		DstPort: 5201,
	}
}

func allPaths(t rapid.TB, n *Network, h forward.Header) []Path {
	paths, err := n.Paths(h.Src, h.Dst)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Collect(paths)
}

// converged returns the network once its routes have adapted to the links that are down.
func converged(t *graph.Topology, down map[int]bool) *Network {
	router := routing.New(t).Without(down)
	snapshot := &forward.Snapshot{Version: 2}
	for sw := range t.Switches {
		snapshot.Switches = append(snapshot.Switches, router.State(sw))
	}
	return At(t, snapshot)
}

func TestConvergedRoutesAreShortestOrAbsent(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		down := graphtest.DownLinks(t, topology)
		n := converged(topology, down)
		h := graphtest.Header(t, topology)
		pair, _ := n.pairOf(h.Src, h.Dst)
		linkOf := func(host *graph.Host) int { return topology.Switches[host.Switch].Ports[host.Port].Link }
		distance := topology.Distances(pair.src.Switch, down)[pair.dst.Switch]

		path, err := n.Predict(h)
		if distance == graph.Unreachable || down[linkOf(pair.src)] || down[linkOf(pair.dst)] {
			if !errors.Is(err, ErrNoRoute) || len(allPaths(t, n, h)) > 0 {
				t.Fatalf("hosts that are cut off have the path %v, %v", path, err)
			}
			return
		}
		if err != nil || len(path) != int(distance)+1 {
			t.Fatalf("got %v, %v; want %d switches", path, err, distance+1)
		}
		if !slices.ContainsFunc(allPaths(t, n, h), func(p Path) bool { return slices.Equal(p, path) }) {
			t.Fatalf("%v is not among the paths", path)
		}
	})
}

// takes reports whether a header is predicted to take a path.
func takes(n *Network, h forward.Header, want Path) bool {
	got, err := n.Predict(h)
	return err == nil && slices.Equal(got, want)
}

func TestSteerFindsAPortIfAndOnlyIfThereIsOne(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		n := Healthy(graphtest.Topology(t))
		h := graphtest.Header(t, n.topology)
		there := rapid.SampledFrom(allPaths(t, n, h)).Draw(t, "there")
		back := rapid.SampledFrom(allPaths(t, n, h.Reply())).Draw(t, "back")
		goal := Goal{Path: there, ReversePath: back}
		if rapid.Bool().Draw(t, "by name") {
			goal = Goal{Via: strings.Split(there.String(), ","), ReverseVia: strings.Split(back.String(), ",")}
		}

		got, err := n.Steer(h, goal)
		if err == nil {
			if got.Header.SrcPort < 1024 || !takes(n, got.Header, there) || !takes(n, got.Reply, back) {
				t.Fatalf("%+v does not take %v and %v", got, there, back)
			}
			return
		}
		if !errors.Is(err, ErrUnreachable) {
			t.Fatal(err)
		}

		// Steer found no port, so trying them all must find none either.
		for h.SrcPort = 1024; h.SrcPort != 0; h.SrcPort++ {
			if takes(n, h, there) && takes(n, h.Reply(), back) {
				t.Fatalf("Steer missed port %d", h.SrcPort)
			}
		}
	})
}

func TestPresetsReachEveryPairOfPaths(t *testing.T) {
	for _, spec := range []string{
		"paper", "paper-lb", "paper-lb-asym",
		"fattree:4", "fattree:6", "fattree:8", "fattree:16",
		"leafspine:3,16,1", "leafspine:2,48,1",
	} {
		n := load(t, spec)
		for _, mode := range []struct{ ipv6, byLabel bool }{{false, false}, {true, false}, {true, true}} {
			h := firstToLast(n, mode.ipv6)
			for _, there := range allPaths(t, n, h) {
				for _, back := range allPaths(t, n, h.Reply()) {
					got, err := n.Steer(h, Goal{Path: there, ReversePath: back, ByFlowLabel: mode.byLabel})
					if err != nil || !takes(n, got.Header, there) || !takes(n, got.Reply, back) {
						t.Fatalf("%s %+v: %v and back by %v: %+v, %v", spec, mode, there, back, got, err)
					}
				}
			}
		}
	}
}

func TestPresetsHaveNoWarnings(t *testing.T) {
	for _, spec := range []string{
		"paper", "paper-lb", "paper-lb-asym",
		"fattree:2", "fattree:8", "fattree:12",
		"leafspine:1,1,1", "leafspine:4,64,1",
	} {
		if warnings := load(t, spec).Warnings(); len(warnings) > 0 {
			t.Errorf("%s: %v", spec, warnings)
		}
	}
}

func TestOneCRCInEveryTierIsWarnedOfDespiteItsSeeds(t *testing.T) {
	topology, _ := graph.Preset("fattree:4")
	for i := range topology.Switches {
		topology.Switches[i].Hash.Function = forward.CRC16
		topology.Switches[i].Hash.Rotate = 0
	}
	n := Healthy(topology)
	warnings := n.Warnings()
	if len(warnings) != 1 || !strings.Contains(warnings[0], "2 of 4 paths") ||
		!strings.Contains(warnings[0], "rotation") {
		t.Errorf("got %q", warnings)
	}

	h := firstToLast(n, false)
	unreachable := 0
	for _, path := range allPaths(t, n, h) {
		if _, err := n.Steer(h, Goal{Path: path}); errors.Is(err, ErrUnreachable) {
			unreachable++
		}
	}
	if unreachable != 2 {
		t.Errorf("Steer refused %d paths, want 2", unreachable)
	}
}

func TestSteerViaSomeSwitchesAndAroundTakenPorts(t *testing.T) {
	n := load(t, "paper")
	var taken []uint32
	for range 20 {
		goal := Goal{Via: []string{"agg2"}, ReverseVia: []string{"core7"}, Avoid: taken}
		got, err := n.Steer(firstToLast(n, false), goal)
		port := uint32(got.Header.SrcPort)
		there, _ := n.Predict(got.Header)
		back, _ := n.Predict(got.Reply)
		if err != nil || there[1].Switch != "agg2" || back[2].Switch != "core7" || slices.Contains(taken, port) {
			t.Fatalf("port %d takes %v and %v: %v", port, there, back, err)
		}
		taken = append(taken, port)
	}
}

func TestSteerRefusesBadGoals(t *testing.T) {
	n := load(t, "paper")
	h := firstToLast(n, false)
	for want, goal := range map[string]Goal{
		"no route from h1 to h48 passes agg1,core8": {Via: []string{"agg1", "core8"}},
		"unknown switch":                       {Via: []string{"core9"}},
		"is a host":                            {Via: []string{"h3"}},
		"IPv4 has no flow label":               {ByFlowLabel: true},
		"no route from h1 to h48 passes tor12": {Path: allPaths(t, n, h.Reply())[0]},
	} {
		if _, err := n.Steer(h, goal); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestImpossibleViaAmongVeryManyPathsFailsAtOnce(t *testing.T) {
	// A chain of 60 switches with two links between neighbours has 2^59 paths. None passes the switch "aside".
	var text strings.Builder
	text.WriteString("version: 1\nhosts: [a, b]\nswitches: [aside")
	for i := range 60 {
		fmt.Fprintf(&text, ", s%d", i)
	}
	text.WriteString("]\nlinks: [[a, s0], [b, s59], [aside, s0]")
	for i := range 2 * 59 {
		fmt.Fprintf(&text, ", [s%d, s%d]", i/2, i/2+1)
	}
	topology, err := format.Read("chain", strings.NewReader(text.String()+"]"))
	if err != nil {
		t.Fatal(err)
	}

	n := Healthy(topology)
	if _, err := n.Steer(firstToLast(n, false), Goal{Via: []string{"aside"}}); !input.IsBad(err) {
		t.Errorf("got %v", err)
	}
	warnings := n.Warnings()
	if len(warnings) != 1 || !strings.Contains(warnings[0], "more paths than source ports") {
		t.Errorf("got %q", warnings)
	}
}

func TestSteerOntoAPathAllocatesNothing(t *testing.T) {
	n := load(t, "paper")
	h := firstToLast(n, false)
	goal := Goal{Path: allPaths(t, n, h)[3]}
	if allocations := testing.AllocsPerRun(100, func() { _, _ = n.Steer(h, goal) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

// BenchmarkSteer finds a port for one of the 256 paths across fattree:32. It compares Steer with trying random
// ports, for which it uses the fastest predictor that there is: the walk that Steer itself uses.
func BenchmarkSteer(b *testing.B) {
	n := load(b, "fattree:32")
	h := firstToLast(n, false)
	paths := allPaths(b, n, h)
	b.Run("solve", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			h.DstPort = uint16(i)
			if _, err := n.Steer(h, Goal{Path: paths[i%len(paths)]}); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("random", func(b *testing.B) {
		random := rand.New(rand.NewPCG(1, 1))
		pair, _ := n.pairOf(h.Src, h.Dst)
		var want, got []arrival
		for i := 0; b.Loop(); i++ {
			key := forward.KeyOf(h)
			want, _ = n.arrivalsOf(pair, paths[i%len(paths)], want[:0])
			for got = got[:0]; !slices.Equal(got, want); {
				key.Ports = random.Uint32()<<16 | uint32(uint16(i))
				got, _ = n.walk(pair, &key, got[:0])
			}
		}
	})
}
