package watch

import (
	"slices"
	"testing"

	"volur/internal/input/units"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

func TestRatesAreSinceTheLastFrameOrAReset(t *testing.T) {
	links := []control.Link{{A: "a", B: "b", Shape: graph.Shape{Rate: 80 * units.Mbit, Buffer: 1000}}}
	at := func(seconds float64, frames, lost uint64) control.Stats {
		back := control.LinkStats{From: "b", To: "a", Frames: frames, Bytes: 976 * frames, QueueBytes: 250, Drops: map[string]uint64{"fault": lost}}
		return control.Stats{Faithful: true, Seconds: seconds, FramesIn: frames + lost, Links: []control.LinkStats{back}}
	}
	for _, pair := range [][2]control.Stats{{at(1, 100, 7), at(3, 1000, 107)}, {at(9, 5000, 0), at(2, 900, 100)}} {
		var f Frame
		f.measure(links, pair[0], pair[1], 10)
		if f.FramesPerSecond != 500 || f.Links[0].Load != [2]float64{0, 0.45} || f.Links[0].Loss[1] != 0.1 || f.Links[0].Queue[1] != 0.25 {
			t.Errorf("got %+v", f)
		}
	}
}

func TestEventsAreWhatHasChanged(t *testing.T) {
	calm := Frame{Daemons: map[string]int{"hostd": 1}, Links: []Link{{Link: control.Link{Up: true}}}, Faults: []control.FaultStatus{{ID: 1}}}
	amiss := Frame{
		Daemons: map[string]int{"hostd": 2}, Links: []Link{{Link: control.Link{Shape: graph.Shape{Delay: 1}}}}, Faults: []control.FaultStatus{{ID: 1, Active: true}},
		Suspects: []localize.Suspect{{Component: localize.Component{Kind: "switch", Nodes: []string{"s"}}}}, Warning: "late",
	}
	for _, c := range []struct {
		before, now Frame
		want        []string
	}{
		{Frame{}, calm, nil}, {amiss, amiss, nil},
		{Frame{}, amiss, []string{"fault_began", "link_down", "suspect_named", "unfaithful"}},
		{amiss, calm, []string{"daemon_died", "daemon_started", "fault_ended", "link_up", "link_changed", "suspect_cleared", "faithful"}},
	} {
		var got []string
		for _, event := range Events(c.before, c.now) {
			got = append(got, event.Kind)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got %q, not %q", got, c.want)
		}
	}
}
