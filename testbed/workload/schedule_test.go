package workload

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

// The paper's topology has 48 hosts, four to a rack, on links of 1 Gbit/s.
var paper, _ = graph.Preset("paper")

const hostsPerRack = 4

func TestSchedulesOfferTheLoadInTheirPattern(t *testing.T) {
	const scale = 100
	const duration = 4 * time.Second
	property.Check(t, func(t *rapid.T) {
		traffic := Traffic{
			Sizes:   Sizes{{1e5, 0}, {3e5, 1}},
			Shrink:  10,
			Load:    rapid.Float64Range(0.3, 0.9).Draw(t, "load"),
			Pattern: rapid.SampledFrom(Patterns).Draw(t, "pattern"),
			FanIn:   3,
		}
		seed := rapid.Uint64().Draw(t, "seed")
		schedule, err := NewSchedule(paper, scale, []Traffic{traffic}, duration, seed)
		if err != nil {
			t.Fatal(err)
		}
		again, _ := NewSchedule(paper, scale, []Traffic{traffic}, duration, seed)
		if !reflect.DeepEqual(schedule, again) {
			t.Fatal("the same seed gave another schedule")
		}
		if schedule.Capacity != 48*10e6/8 {
			t.Fatalf("the capacity is %v", schedule.Capacity)
		}

		bytes := 0.0
		for i, flow := range schedule.Flows {
			isOutOfOrder := i > 0 && flow.Start < schedule.Flows[i-1].Start
			if flow.Src == flow.Dst || isOutOfOrder || flow.Bytes < 1e4 || flow.Bytes > 3e4 {
				t.Fatalf("flow %d is %+v", i, flow)
			}
			bytes += float64(flow.Bytes)
		}
		if load := bytes / duration.Seconds() / schedule.Capacity; math.Abs(load/traffic.Load-1) > 0.12 {
			t.Fatalf("the load is %v", load)
		}

		switch traffic.Pattern {
		case CrossRack:
			checkCrossRack(t, schedule.Flows)
		case Permutation:
			checkPermutation(t, schedule.Flows)
		case Incast:
			checkIncast(t, schedule.Flows, traffic.FanIn)
		}
	})
}

func checkCrossRack(t *rapid.T, flows []Flow) {
	for _, flow := range flows {
		if flow.Src/hostsPerRack == flow.Dst/hostsPerRack {
			t.Fatalf("the flow %+v stays in its rack", flow)
		}
	}
}

func checkPermutation(t *rapid.T, flows []Flow) {
	receivers := map[int]int{}
	for _, flow := range flows {
		if receiver, isKnown := receivers[flow.Src]; isKnown && receiver != flow.Dst {
			t.Fatalf("host %d sends to both %d and %d", flow.Src, receiver, flow.Dst)
		}
		receivers[flow.Src] = flow.Dst
	}
}

func checkIncast(t *rapid.T, flows []Flow, fanIn int) {
	type arrival struct {
		start time.Duration
		dst   int
	}
	sendersByArrival := map[arrival][]int{}
	for _, flow := range flows {
		key := arrival{flow.Start, flow.Dst}
		sendersByArrival[key] = append(sendersByArrival[key], flow.Src)
	}
	for _, senders := range sendersByArrival {
		distinct := slices.Compact(slices.Sorted(slices.Values(senders)))
		if len(distinct) != fanIn {
			t.Fatalf("an incast is from the hosts %v", senders)
		}
	}
}

func TestTheLoadCanBeAShareOfTheUplinks(t *testing.T) {
	const (
		scale     = 1000
		load      = 0.8
		flowBytes = 1e4
		seconds   = 10
		capacity  = 6 * 50e6 / 8 // six uplinks, each of 50 Mbit/s at this scale
		wantFlows = load * capacity * seconds / flowBytes
	)
	asymmetric, _ := graph.Preset("paper-lb-asym")
	traffic := Traffic{Sizes: Fixed(flowBytes), Load: load, OfUplinks: true, Pattern: CrossRack}
	schedule, err := NewSchedule(asymmetric, scale, []Traffic{traffic}, seconds*time.Second, 1)
	if err != nil {
		t.Fatal(err)
	}
	if schedule.Capacity != capacity {
		t.Errorf("got a capacity of %v, want %v", schedule.Capacity, capacity)
	}
	if flows := float64(len(schedule.Flows)); math.Abs(flows/wantFlows-1) > 0.03 {
		t.Errorf("got %v flows, want about %v", flows, wantFlows)
	}
}

func TestImpossibleTrafficIsRefused(t *testing.T) {
	for want, c := range map[string]struct {
		topology *graph.Topology
		traffic  Traffic
	}{
		"is unlimited":    {paper.WithRate(units.Unlimited), Traffic{}},
		"two hosts":       {paper, Traffic{Hosts: []int{1}}},
		"in one rack":     {paper, Traffic{Hosts: []int{0, 1}, Pattern: CrossRack}},
		"at most 47":      {paper, Traffic{Pattern: Incast, FanIn: 48}},
		"above the limit": {paper, Traffic{Shrink: 1e4}},
	} {
		c.traffic.Sizes = Fixed(1e6)
		c.traffic.Load = 0.5
		err := c.traffic.Check(c.topology, 1, time.Second)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
