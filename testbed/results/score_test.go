package results

import (
	"testing"
	"time"

	"volur/internal/input/units"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
)

func TestEachKindOfFaultScoresAsWhatItIs(t *testing.T) {
	topology, _ := graph.Preset("fattree:4")
	on := func(kind control.FaultKind, fault control.Fault, nodes ...string) control.Fault {
		fault.Kind = kind
		fault.Nodes = nodes
		return fault
	}
	suspect := func(kind localize.Kind, nodes ...string) localize.Suspect {
		return localize.Suspect{Component: localize.Component{Kind: kind, Nodes: nodes}}
	}
	cutting := func(src, dst string) localize.Suspect {
		return localize.Suspect{Component: link("agg1", "core1"), Pairs: []localize.Pair{{Src: src, Dst: dst}}}
	}
	type suspects = []localize.Suspect
	cut := on(control.OnPartition, control.Fault{}, "h1", "h5,h9")
	rackCut := on(control.OnPartition, control.Fault{}, "tor1", "*")
	flapping := on(control.OnPartition, control.Fault{Flap: time.Second}, "h1", "h5")
	delay := on(control.OnLink, control.Fault{Delay: time.Second}, "tor1", "agg1")
	rate := on(control.OnSwitch, control.Fault{Rate: units.Mbit}, "agg1")
	copies := on(control.OnLink, control.Fault{Duplicate: 0.5, Reorder: 0.5}, "tor1", "agg1")
	lossyHost := on(control.OnHost, control.Fault{Loss: 0.1}, "h1")
	uplink := suspect(localize.Link, "agg1", "tor1")
	found := Score{Suspects: 1, Faults: 1, Correct: 1}

	for name, test := range map[string]struct {
		fault       control.Fault
		suspects    suspects
		want        Score
		falseAlarms int
	}{
		"cut pairs":          {cut, suspects{cutting("h1", "h5"), cutting("h9", "h1")}, found, 0},
		"other pairs":        {cut, suspects{cutting("h5", "h9")}, Score{Suspects: 1, Faults: 1}, 1},
		"a missed cut":       {cut, nil, Score{Faults: 1}, 0},
		"an isolated rack":   {rackCut, suspects{suspect(localize.Switch, "tor1")}, found, 0},
		"the route to it":    {rackCut, suspects{suspect(localize.Route, "agg1", "tor1")}, found, 0},
		"another rack":       {rackCut, suspects{suspect(localize.Switch, "tor2")}, Score{Suspects: 1, Faults: 1}, 1},
		"a flapping cut":     {flapping, suspects{cutting("h1", "h5")}, Score{}, 0},
		"an unnamed delay":   {delay, nil, Score{}, 0},
		"a named delay":      {delay, suspects{uplink}, Score{}, 0},
		"a slow switch":      {rate, suspects{uplink}, Score{}, 0},
		"far from the delay": {delay, suspects{suspect(localize.Switch, "core1")}, Score{Suspects: 1}, 1},
		"blamed copies":      {copies, suspects{uplink}, Score{Suspects: 1}, 1},
		"a pause":            {on(control.OnHost, control.Fault{Pause: true}, "h1"), nil, Score{}, 0},
		"a lossy host": {
			lossyHost, suspects{suspect(localize.Link, "tor1", "h1")}, found, 0,
		},
	} {
		fault := Fault{Fault: test.fault, At: 1}
		fault.Place(topology)
		run := Run{
			Seconds:  10,
			Faults:   []Fault{fault},
			Verdicts: []localize.Verdict{{Method: localize.Default, Suspects: test.suspects}},
			Notices:  []Notice{{At: 2, Suspects: test.suspects}},
		}
		got := run.Score(localize.Default)
		delays := run.notificationDelays()
		if got != test.want || run.falseAlarms() != test.falseAlarms || len(delays) != got.Faults {
			t.Errorf("%s: got %+v, %d false alarms and delays %v", name, got, run.falseAlarms(), delays)
		}
	}
}
