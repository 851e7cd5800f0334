package graph_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
)

func TestPublishedFabricsHaveTheirSizes(t *testing.T) {
	for spec, want := range map[string]size{
		"vl2:4,4,2":     {8, 10, 24},
		"vl2:8,6":       {240, 22, 288},
		"facebook:2000": {2000, 250, 2584},
		"facebook":      {100_000, 2904, 120_176},
	} {
		if got, err := graph.Preset(spec); err != nil || sizeOf(got) != want {
			t.Errorf("%s does not have the size %+v: %v", spec, want, err)
		}
	}
}

func TestJellyfishIsRegularAndHasNoParallelLinks(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		switches := 2 * rapid.IntRange(2, 30).Draw(t, "half the switches")
		degree := rapid.IntRange(2, min(9, switches-1)).Draw(t, "degree")
		seed := rapid.Uint16().Draw(t, "seed")
		topology, err := graph.Preset(fmt.Sprintf("jellyfish:%d,%d,1,%d", switches, degree, seed))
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

// Stored results name paths, so the graph of a preset must never change.
func TestJellyfishNeverChanges(t *testing.T) {
	topology, _ := graph.Preset("jellyfish:16,4,2")
	var ends [][2]graph.End
	for _, link := range topology.Links {
		ends = append(ends, link.Ends)
	}
	if got := fmt.Sprintf("%.6x", sha256.Sum256(fmt.Append(nil, ends))); got != "abeea97e60fd" {
		t.Errorf("the digest of the links is %s", got)
	}
}
