package service

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/service/internal/delay"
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

func TestPaddedProbesKeepToTheirShareOfALink(t *testing.T) {
	const seconds, scale, framesPerSecond = 20, 20, 50e6 / 8 / 1538
	topology, _ := graph.Preset("fattree:4")
	p := pacer{monitor: delay.NewMonitor(topology, scale), paidUntil: map[graph.Direction]time.Time{}}
	directions, _ := topology.Between("tor1", "agg1")
	order := localize.ProbeOrder{Count: localize.Count{Sent: 40, ProbeBytes: 1500}, Forward: directions}

	sent := 0.0
	for round := range 100 * seconds {
		sent += p.admit(&order, 2, time.Unix(0, 0).Add(time.Duration(round)*10*time.Millisecond))
	}
	if share := sent / seconds / framesPerSecond; share < paddedShare || share > 1.1*paddedShare {
		t.Errorf("they fill %v of the link", share)
	}
}
