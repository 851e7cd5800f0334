package graph_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"volur/internal/input"
	"volur/topo/format"
	"volur/topo/graph"
)

func dualHomed(t testing.TB) *graph.Topology {
	topology, err := format.Load("../../examples/dual-homed.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func TestTheSidesOfAPartition(t *testing.T) {
	topology := dualHomed(t)
	names := func(set graph.HostSet) string {
		var list []string
		for host := range maps.Keys(set) {
			list = append(list, topology.Hosts[host].Name)
		}
		slices.Sort(list)
		return strings.Join(list, ",")
	}
	for sides, want := range map[[2]string]string{
		{"h1", "h4"}:        "h1,h1-eth1 | h4",
		{"tor2", "h4"}:      "h1,h1-eth1,h2,h2-eth1 | h4",
		{"h4", "*"}:         "h4 | h1,h1-eth1,h2,h2-eth1,h3,h3-eth1",
		{"tor4", "h3"}:      "h4 | h3,h3-eth1",
		{"h[12]", "h3, h4"}: "h1,h1-eth1,h2,h2-eth1 | h3,h3-eth1,h4",
		{"tor1", "tor2"}:    "h1 is on both sides",
		{"h1,h2", "h2,h3"}:  "h2 is on both sides",
		{"h1,", "h2"}:       "cannot read",
		{"h1", "spine1"}:    "nor a switch with hosts",
		{"h1-eth1", "h2"}:   "neither a whole host",
		{"h1", "db*"}:       "db*",
	} {
		first, second, err := topology.Partition(sides[0], sides[1])
		got := names(first) + " | " + names(second)
		isRefusedSo := input.IsBad(err) && strings.Contains(err.Error(), want)
		if got != want && !isRefusedSo {
			t.Errorf("%q: got %s and %v, want %s", sides, got, err, want)
		}
	}
}

func FuzzPartition(f *testing.F) {
	topology := dualHomed(f)
	f.Add("h1,tor4", "*")
	f.Add("h[", "tor?")
	f.Fuzz(func(t *testing.T, a, b string) {
		first, second, err := topology.Partition(a, b)
		if err != nil {
			if !input.IsBad(err) {
				t.Fatalf("%v is not marked as bad input", err)
			}
			return
		}
		isShared := slices.ContainsFunc(slices.Collect(maps.Keys(first)), func(host int) bool { return second[host] })
		if len(first) == 0 || len(second) == 0 || isShared {
			t.Fatalf("the sides are %v and %v", first, second)
		}
	})
}
