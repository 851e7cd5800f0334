// Package workload makes seeded, open-loop TCP traffic between a lab's hosts, and times each flow.
//
// A Traffic describes flows by their Sizes, their load and their pattern. NewSchedule draws the flows,
// and a Player sends them through a lab.
//
// This package is not part of Volur's public API, and may change in any release.
package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"volur/internal/input"
	"volur/topo/graph"
)

// Pattern says which hosts send to which.
type Pattern string

// The traffic patterns.
const (
	// Uniform sends each flow to a random other host.
	Uniform Pattern = "uniform"
	// CrossRack sends each flow to a random host in another rack.
	CrossRack Pattern = "cross-rack"
	// Permutation has each host send to one fixed host, and receive from one.
	Permutation Pattern = "permutation"
	// Incast has several hosts start a flow to the same host at the same instant.
	Incast Pattern = "incast"
)

// Patterns lists all the traffic patterns.
var Patterns = []Pattern{Uniform, CrossRack, Permutation, Incast}

const (
	// maxFlows limits the expected number of flows of one Traffic.
	maxFlows     = 5_000_000
	defaultFanIn = 16
)

// Traffic describes flows that arrive as a Poisson process, whether or not earlier flows have ended.
//
// Its JSON form is part of the digest of a run's settings, so renaming or reordering its fields would
// stop existing experiments from resuming.
type Traffic struct {
	Sizes Sizes
	// Shrink divides every flow's size. Zero means 1.
	Shrink float64
	// Load is the payload offered, as a share of the total rate of the hosts' links.
	Load float64
	// OfUplinks makes Load a share of the total rate from the hosts' racks to other switches instead.
	OfUplinks bool `json:",omitzero"`
	Pattern   Pattern
	// FanIn is how many hosts send in an incast. The default is 16, or all other hosts if there are fewer.
	FanIn int
	// Hosts has the index in the topology of each host that sends and receives. The default is all the lab's hosts.
	Hosts []int
	// Persistent lets a flow reuse an idle connection between its hosts, if there is one.
	Persistent bool
}

// Flow is one transfer from one host to another.
type Flow struct {
	// Traffic is the index of the Traffic that the flow belongs to.
	Traffic int
	// Start is when the flow is due, counted from the start of the schedule.
	Start time.Duration
	// Src and Dst are indexes of the topology's hosts.
	Src, Dst int
	// Bytes is the size that is sent.
	Bytes int64
	// UnshrunkBytes is the size before it was divided by Traffic.Shrink.
	UnshrunkBytes int64
	// Persistent is true if the flow may reuse an idle connection.
	Persistent bool
}

// Schedule has all the flows of a run, in the order in which they start.
type Schedule struct {
	Flows []Flow
	// Duration is the time within which flows start.
	Duration time.Duration
	// Warmup is the time at the start of Duration that is left out of the measured loads.
	Warmup time.Duration
	// Capacity is the total rate of the sending hosts' links, in bytes a second. If all the traffic is
	// OfUplinks, it is the total rate of their racks' uplinks.
	Capacity float64
}

// Check returns an error if the traffic does not fit the topology, or has too many flows in the duration.
func (traffic Traffic) Check(t *graph.Topology, scale int, duration time.Duration) error {
	_, err := traffic.checkedGenerator(t, scale, duration)
	return err
}

func (traffic Traffic) checkedGenerator(t *graph.Topology, scale int, duration time.Duration) (*generator, error) {
	g, err := newGenerator(t, scale, traffic)
	if err != nil {
		return nil, err
	}
	if flows := g.flowsPerSecond() * duration.Seconds(); flows > maxFlows {
		return nil, input.Errorf("the workload has %.3g flows, above the limit of %d: "+
			"lower shrink, raise the scale or shorten the duration", flows, maxFlows)
	}
	return g, nil
}

// NewSchedule draws the flows of a run. The same seed always gives the same flows.
func NewSchedule(
	t *graph.Topology, scale int, traffics []Traffic, duration time.Duration, seed uint64,
) (Schedule, error) {
	schedule := Schedule{Duration: duration}
	allOfUplinks := !slices.ContainsFunc(traffics, func(traffic Traffic) bool { return !traffic.OfUplinks })
	links := directionSet{}
	for i, traffic := range traffics {
		g, err := traffic.checkedGenerator(t, scale, duration)
		if err != nil {
			return schedule, fmt.Errorf("workload %d: %w", i+1, err)
		}
		g.random = rand.New(rand.NewPCG(seed, uint64(i)))
		schedule.Flows = g.appendFlows(schedule.Flows, i, duration)

		g.addLinks(links, allOfUplinks)
		schedule.Capacity = g.totalRate(links)
	}
	slices.SortStableFunc(schedule.Flows, func(a, b Flow) int { return cmp.Compare(a.Start, b.Start) })
	return schedule, nil
}
