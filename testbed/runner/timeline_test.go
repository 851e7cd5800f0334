package runner

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"volur/switchd/control"
	"volur/testbed/results"
	"volur/topo/graph"
)

func TestFaultsAreRecordedWithTheirRealStartAndEnd(t *testing.T) {
	paper, _ := graph.Preset("paper")
	start := time.Now()
	at := func(seconds time.Duration) time.Time { return start.Add(seconds * time.Second) }
	lossy := func(sw string, lasts time.Duration) control.Fault {
		return control.Fault{Kind: control.OnSwitch, Nodes: []string{sw}, Loss: 0.1, For: lasts * time.Second}
	}
	delayed := lossy("agg4", 0)
	delayed.After = time.Second

	injected := map[int]results.Fault{
		2: {Fault: lossy("agg2", 2), At: 1},
		3: {Fault: lossy("agg3", 9), At: 2},
		5: {Fault: lossy("agg5", 1), At: 3}, // The history has forgotten it.
	}
	history := []control.FaultStatus{
		{ID: 1, Fault: lossy("agg1", 0), Began: at(-1), Ended: at(4)},
		{ID: 2, Fault: lossy("agg2", 2), Began: at(1), Ended: at(3).Add(7 * time.Millisecond)},
		{ID: 3, Fault: lossy("agg3", 9), Began: at(2), Ended: at(4)},
		{ID: 4, Fault: delayed, Began: at(5)},
	}
	var got []string
	for _, f := range mergeFaults(paper, injected, history, start) {
		got = append(got, fmt.Sprint(f.Nodes[0], " ", f.At, f.After, f.For, f.ByCommand && len(f.Silent) == 1))
	}
	want := []string{
		"agg1 -1 0s 5s true",
		"agg2 1 0s 2s false",
		"agg3 2 0s 2s false",
		"agg5 3 0s 1s false",
		"agg4 5 0s 0s true",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
