package balance

import (
	"errors"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
	"volur/topo/predict"
	"volur/topo/routing"
)

// numbersOf returns the set of path numbers that a network's routes allow for a header, and how many paths they allow,
// with or without a number.
func numbersOf(t *rapid.T, n *Numbering, network *predict.Network, h forward.Header, rack int) (set uint64, count int) {
	paths, err := network.Paths(h.Src, h.Dst)
	if err != nil {
		t.Fatal(err)
	}
	for path := range paths {
		if number, isNumbered := n.Of(path, rack); isNumbered {
			set |= 1 << number
		}
		count++
	}
	return set, count
}

func TestEachPathHasItsOwnNumberAndRoutedFollowsFailures(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		n, err := Number(topology)
		if err != nil {
			t.Skip(err)
		}
		h := graphtest.Header(t, topology)
		src, _ := topology.Owner(h.Src)
		dst, _ := topology.Owner(h.Dst)
		from := topology.Hosts[src.Index].Switch
		to := topology.Hosts[dst.Index].Switch

		// In the healthy fabric, the numbers run from 0 without a gap, and each belongs to exactly one uplink.
		set, count := numbersOf(t, n, predict.Healthy(topology), h, to)
		if count != n.Count(from, to) || set != 1<<count-1 {
			t.Fatalf("%d paths of %d have the numbers %b", count, n.Count(from, to), set)
		}
		for _, port := range topology.Switches[from].FabricPorts() {
			set ^= n.Via(topology.Switches[from].Ports[port].Out(), to)
		}
		if set != 0 && from != to {
			t.Fatalf("the paths %b do not belong to exactly one uplink", set)
		}

		// With some links between switches down, Routed gives the paths that the predictor still finds.
		down := graphtest.DownLinks(t, topology)
		delete(down, topology.TowardsHost(src.Index).Link)
		delete(down, topology.TowardsHost(dst.Index).Link)
		router := routing.New(topology).Without(down)
		snapshot := new(forward.Snapshot)
		var tables []*forward.Table
		for sw := range topology.Switches {
			snapshot.Switches = append(snapshot.Switches, router.State(sw))
			tables = append(tables, forward.Compile(router.State(sw)))
		}
		want, _ := numbersOf(t, n, predict.At(topology, snapshot), h, to)
		if got := n.Routed(tables, to)[from]; got != want {
			t.Fatalf("got %b, want %b", got, want)
		}
	})
}

func TestTooManyPathsAreRefused(t *testing.T) {
	atLimit, atErr := graph.Preset("leafspine:2,64,1")
	overLimit, overErr := graph.Preset("leafspine:2,65,1")
	if err := errors.Join(atErr, overErr); err != nil {
		t.Fatal(err)
	}

	if _, err := Number(atLimit); err != nil {
		t.Fatal(err)
	}
	_, err := Number(overLimit)
	if !input.IsBad(err) || !strings.Contains(err.Error(), "leaf2 has over 64 shortest paths to leaf1") {
		t.Errorf("got %v", err)
	}
}

func TestSettingsFollowTheScale(t *testing.T) {
	want := Settings{
		MetricBits: 3,
		Tau:        100 * time.Millisecond,
		MetricAge:  time.Second,
		FlowletGap: 50 * time.Millisecond,
	}
	if got := Scaled(Settings{Tau: time.Millisecond}, 100); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSettingsOutOfRangeAreRefused(t *testing.T) {
	for _, bad := range []Settings{{MetricBits: 9}, {Tau: -1}, {FlowletGap: time.Minute}, {MetricAge: 1}} {
		if !input.IsBad(Check(bad)) {
			t.Errorf("%+v passed", bad)
		}
	}
}
