package graph_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
)

func TestFabricsHaveTheirSizes(t *testing.T) {
	for spec, want := range map[string][3]int{"vl2:4,4,2": {8, 10, 24}, "vl2:8,6": {240, 22, 288}, "facebook:2000": {2000, 250, 2584}, "facebook": {100_000, 2904, 120_176}} {
		if got, err := graph.Preset(spec); err != nil || [3]int{len(got.Hosts), len(got.Switches), len(got.Links)} != want {
			t.Errorf("%s is not %v: %v", spec, want, err)
		}
	}
}

func TestAJellyfishIsRegularAndHasNoParallelLinks(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		switches := 2 * rapid.IntRange(2, 30).Draw(t, "half the switches")
		degree := rapid.IntRange(2, min(9, switches-1)).Draw(t, "degree")
		topology, err := graph.Preset(fmt.Sprintf("jellyfish:%d,%d,1,%d", switches, degree, rapid.Uint16().Draw(t, "seed")))
		if err != nil {
			t.Fatal(err)
		}
		for _, sw := range topology.Switches {
			for _, port := range sw.Ports {
				if len(sw.FabricPorts()) != degree || topology.Links[port.Link].Parallel != 0 {
					t.Fatalf("%s has %+v", sw.Name, sw.Ports)
				}
			}
		}
	})
}

// Results name paths, so a preset must stay the graph that it was.
func TestAJellyfishNeverChanges(t *testing.T) {
	topology, _ := graph.Preset("jellyfish:16,4,2")
	var ends [][2]graph.End
	for _, link := range topology.Links {
		ends = append(ends, link.Ends)
	}
	if got := fmt.Sprintf("%.6x", sha256.Sum256(fmt.Append(nil, ends))); got != "abeea97e60fd" {
		t.Errorf("its digest is %s", got)
	}
}
