package service

import (
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/service/localize"
	"volur/service/simulated"
	"volur/topo/graph"
)

// countArrivals answers as a hostd would, given whether each probe has arrived.
func countArrivals(hasArrived []bool) (arrived, reach uint32) {
	for i := range hasArrived {
		if hasArrived[i] {
			arrived++
			reach = uint32(i + 1)
		}
	}
	return arrived, reach
}

func TestAProbeStillInFlightIsNotLostAtTheEarlyCount(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		arrives := rapid.SliceOfN(rapid.Bool(), 1, 40).Draw(t, "arrives")
		finishedEarly := rapid.IntRange(0, len(arrives)).Draw(t, "finished early")
		order := activeOrder{sent: uint32(len(arrives))}

		arrivedEarly, reach := countArrivals(arrives[:finishedEarly])
		early, _ := order.resolve(arrivedEarly, reach)
		if early.Lost != float64(reach-arrivedEarly) {
			t.Fatalf("the early count is %+v", early)
		}

		arrived, _ := countArrivals(arrives)
		final, _ := order.resolve(arrived, order.sent)
		if early.Sent+final.Sent != float64(order.sent) || early.Lost+final.Lost != float64(order.sent-arrived) {
			t.Fatalf("got %+v and %+v", early, final)
		}
	})
}

func TestAStateChangeInvalidatesOnlyTheProbesThatCrossIt(t *testing.T) {
	topology, _ := graph.Preset("paper")
	s := newService(Config{Topology: topology}, nil)
	switches := simulated.NewSwitches(topology)

	// The link goes down in version 2, and comes up again in version 3.
	directions, _ := topology.Between("agg1", "core1")
	for i, down := range [][]int{nil, {directions[0].Link}, nil} {
		switches.FailOver(down...)
		states, _ := switches.Source()
		s.publish(uint64(i+1), states)
	}

	throughAgg1 := localize.Count{Path: "tor1,agg2,tor2", ReversePath: "tor2,agg1#1,tor1"}
	elsewhere := localize.Count{Path: "tor1,agg2,tor2"}
	changed, isKnown := s.changedSince(1)
	if !isKnown || !crossesAny(throughAgg1, changed) || crossesAny(elsewhere, changed) {
		t.Errorf("got %v, %t", changed, isKnown)
	}
	if _, isKnown := s.changedSince(0); isKnown {
		t.Error("the service claims to know what changed before its first version")
	}
}
