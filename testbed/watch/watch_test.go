package watch

import (
	"slices"
	"testing"

	"volur/internal/input/units"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

// statsAt returns the counters of a lab whose only traffic is from b to a.
func statsAt(seconds float64, frames, lost uint64) control.Stats {
	const frameBytes = 976 // 1,000 with the overhead on the wire
	return control.Stats{
		Faithful: true,
		Seconds:  seconds,
		FramesIn: frames + lost,
		Links: []control.LinkStats{{
			From:       "b",
			To:         "a",
			Frames:     frames,
			Bytes:      frameBytes * frames,
			QueueBytes: 250,
			Drops:      map[string]uint64{"fault": lost},
		}},
	}
}

func TestRatesCountFromThePreviousSnapshotOrAReset(t *testing.T) {
	const scale = 10
	links := []control.Link{{A: "a", B: "b", Shape: graph.Shape{Rate: 80 * units.Mbit, Buffer: 1000}}}

	// In both cases, 900 frames are sent and 100 are lost in two seconds.
	for name, c := range map[string]struct{ before, after control.Stats }{
		"no reset": {statsAt(1, 100, 7), statsAt(3, 1000, 107)},
		"reset":    {statsAt(9, 5000, 0), statsAt(2, 900, 100)},
	} {
		var s Snapshot
		s.setRates(links, c.before, c.after, scale)
		if s.FramesPerSecond != 500 {
			t.Errorf("%s: got %v frames a second, want 500", name, s.FramesPerSecond)
		}
		if link := s.Links[0]; link.Load != [2]float64{0, 0.45} || link.Loss[1] != 0.1 || link.Queue[1] != 0.25 {
			t.Errorf("%s: got the link %+v", name, link)
		}
	}
}

func TestEventsAreTheChangesBetweenSnapshots(t *testing.T) {
	healthy := Snapshot{
		Daemons: map[string]int{"hostd": 1},
		Links:   []Link{{Link: control.Link{Up: true}}},
		Faults:  []control.FaultStatus{{ID: 1}},
	}
	faulty := Snapshot{
		Daemons:  map[string]int{"hostd": 2},
		Links:    []Link{{Link: control.Link{Shape: graph.Shape{Delay: 1}}}},
		Faults:   []control.FaultStatus{{ID: 1, Active: true}},
		Suspects: []localize.Suspect{{Component: localize.Component{Kind: "switch", Nodes: []string{"s"}}}},
		Warning:  "late",
	}
	for _, c := range []struct {
		before, after Snapshot
		want          []string
	}{
		{Snapshot{}, healthy, nil},
		{faulty, faulty, nil},
		{Snapshot{}, faulty, []string{"fault_began", "link_down", "suspect_named", "unfaithful"}},
		{faulty, healthy, []string{
			"daemon_died", "daemon_started", "fault_ended", "link_up", "link_changed", "suspect_cleared", "faithful",
		}},
	} {
		var got []string
		for _, event := range Events(c.before, c.after) {
			got = append(got, event.Kind)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
