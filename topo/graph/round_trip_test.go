package graph_test

import (
	"strings"
	"testing"
	"time"

	"volur/topo/format"
	"volur/topo/graph"
)

func TestRoundTripOfThePresets(t *testing.T) {
	// Each link has 5 µs each way. A full frame takes 12 µs at 1 Gbit/s.
	for preset, want := range map[string]time.Duration{
		"paper":    6 * (10 + 12) * time.Microsecond,
		"paper-lb": 4 * (10_000 + 1200) * time.Nanosecond,
	} {
		topology, err := graph.Preset(preset)
		if err != nil || topology.RoundTrip() != want {
			t.Errorf("%s: got %v, want %v (%v)", preset, topology.RoundTrip(), want, err)
		}
	}
}

func TestRoundTripTakesTheQuickestPathToTheFarthestHost(t *testing.T) {
	topology, err := format.Read("detour", strings.NewReader(`
version: 1
defaults: {link: {rate: unlimited, delay: 1ms}}
switches: [s1, s2, s3]
hosts: [a, near, far]
links: [{endpoints: [s1, s3], delay: 50ms}, [s1, s2], [s2, s3], [a, s1], [near, s1], [far, s3]]`))
	if err != nil {
		t.Fatal(err)
	}
	if got := topology.RoundTrip(); got != 8*time.Millisecond {
		t.Errorf("got %v", got)
	}
}
