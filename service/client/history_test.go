package client

import (
	"slices"
	"testing"
	"time"

	"volur/topo/forward"
	"volur/topo/graph"
)

func at(milliseconds int) time.Time {
	return time.Unix(1000, 0).Add(time.Duration(milliseconds) * time.Millisecond)
}

func TestTrafficIsBeforeDuringOrAfterAnUpdate(t *testing.T) {
	topology, _ := graph.Preset("leafspine:1,1,1")
	var h History
	add := func(version uint64, earliest, now time.Time) bool {
		snapshot := &forward.Snapshot{Version: version, Switches: make([]*forward.State, 2)}
		return h.add(topology, snapshot, earliest, now)
	}
	expect := func(from, to int, want ...uint64) {
		t.Helper()
		var got []uint64
		for _, network := range h.Between(at(from), at(to)) {
			got = append(got, network.Version())
		}
		if !slices.Equal(got, want) {
			t.Errorf("from %d to %d ms: versions %v, want %v", from, to, got, want)
		}
	}

	// Version 2 takes effect between 960 and 1000 ms.
	add(1, time.Time{}, at(0))
	add(2, at(960), at(1000))
	expect(900, 950, 1)
	expect(950, 970, 1, 2)
	expect(1001, 1100, 2)

	// A checkpoint reveals that version 3 came late, so it may have taken effect at any time since the last one.
	h.settle(nil, at(1500))
	add(3, at(1860), at(1900))
	expect(1600, 1700, 2)
	h.settle([]uint64{3}, at(2000))
	expect(1600, 1700, 2, 3)
	expect(1300, 1400, 2)

	// The same holds for version 5, whose update never came and which was pulled.
	add(5, time.Time{}, at(2500))
	expect(2100, 2200, 3, 5)
	if add(4, at(2600), at(2600)) {
		t.Error("an older version was taken")
	}

	// Versions that were replaced long ago are dropped.
	add(6, at(60_000), at(60_000))
	expect(59_000, 59_500, 5)
	if len(h.versions) != 2 {
		t.Errorf("%d versions are kept", len(h.versions))
	}
}
