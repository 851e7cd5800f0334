package service

import (
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/service/localize"
	"volur/service/simulated"
	"volur/topo/graph"
)

func TestAProbeThatIsStillUnderWayIsNotLostAtTheFirstLook(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		arrives := rapid.SliceOfN(rapid.Bool(), 1, 40).Draw(t, "arrives")
		f := flight{sent: uint32(len(arrives))}
		early := rapid.IntRange(0, len(arrives)).Draw(t, "early")
		look := func(probes []bool) (came, reach uint32) {
			for i, arrived := range probes {
				if arrived {
					came, reach = came+1, uint32(i+1)
				}
			}
			return came, reach
		}
		came, reach := look(arrives[:early])
		first, _ := f.settle(came, reach)
		all, _ := look(arrives)
		last, _ := f.settle(all, f.sent)
		if first.Lost != float64(reach-came) || first.Sent+last.Sent != float64(f.sent) || first.Lost+last.Lost != float64(f.sent-all) {
			t.Fatalf("got %+v and %+v", first, last)
		}
	})
}

func TestAChangeVoidsOnlyTheProbesThatCrossIt(t *testing.T) {
	topology, _ := graph.Preset("paper")
	s, switches := newService(Config{Topology: topology}, nil), simulated.NewSwitches(topology)
	link, _ := topology.Between("agg1", "core1")
	for version, down := range [][]int{nil, {link[0].Link}, nil} {
		switches.FailOver(down...)
		states, _ := switches.Source()
		s.publish(uint64(version+1), states)
	}
	changed, isKnown := s.changedSince(1)
	if !isKnown || !crosses(localize.Count{Path: "tor1,agg2,tor2", ReversePath: "tor2,agg1#1,tor1"}, changed) || crosses(localize.Count{Path: "tor1,agg2,tor2"}, changed) {
		t.Errorf("got %v, %t", changed, isKnown)
	}
	if _, isKnown := s.changedSince(0); isKnown {
		t.Error("it knows what came before its first version")
	}
}
