package localize

import (
	"testing"
	"time"
)

func TestVotesNameLinksAndTheWindowLeavesOutOldCounts(t *testing.T) {
	faults := []Suspect{
		{Component: component(Link, "agg1", "core1"), Loss: 0.05},
		{Component: component(Link, "h7", "tor2"), Loss: 0.05},
	}
	f := newFabric(1, faults...)
	f.traffic(3000)
	checkSuspects(t, Localize(f.counts, Options{Method: Votes}), faults...)

	f.now = 20
	f.faults = nil
	f.traffic(10)
	checkSuspects(t, Localize(f.counts, Options{Method: Votes, Window: 10 * time.Second}))
}
