package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"volur/internal/input"
	"volur/topo/graph"
)

// Pattern says who sends to whom.
type Pattern string

// The patterns.
const (
	// Uniform has each flow go to any other host.
	Uniform Pattern = "uniform"
	// CrossRack has it go to any host of another rack.
	CrossRack Pattern = "cross-rack"
	// Permutation has each host send to one other, and receive from one.
	Permutation Pattern = "permutation"
	// Incast has several hosts begin a flow to one at the same instant.
	Incast Pattern = "incast"
)

// Patterns lists them.
var Patterns = []Pattern{Uniform, CrossRack, Permutation, Incast}

const (
	mostFlows    = 5_000_000
	defaultFanIn = 16
)

// Traffic is flows that arrive as a Poisson process, whether or not earlier ones have ended.
type Traffic struct {
	Sizes Sizes
	// Shrink divides the sizes. Zero is 1.
	Shrink float64
	// Load is the payload that is offered, as a share of the rates of the hosts' links.
	Load float64
	// OfUplinks makes that a share of the rates from their racks to other switches.
	OfUplinks bool `json:",omitzero"`
	Pattern   Pattern
	// FanIn is how many hosts send in an incast. The default is 16, or all others if there are fewer.
	FanIn int
	// Hosts are those that take part, by index. The default is all.
	Hosts []int
	// Persistent has flows take a connection that is idle, where there is one.
	Persistent bool
}

// Flow is one transfer.
type Flow struct {
	// Traffic is the index of what it is part of.
	Traffic int
	// Start counts from that of the schedule.
	Start    time.Duration
	Src, Dst int
	// Bytes is what is sent, and Unshrunk what it stands for.
	Bytes, Unshrunk int64
	Persistent      bool
}

// Schedule is all flows of a run, in order.
type Schedule struct {
	Flows    []Flow
	Duration time.Duration
	// Warmup is the first part of that, which counts towards no load.
	Warmup time.Duration
	// Capacity is the sum of the rates of the hosts that take part, in bytes a second. If all
	// traffic is OfUplinks, it is that of their racks' uplinks.
	Capacity float64
}

// A source draws the flows of one Traffic.
type source struct {
	Traffic
	topology *graph.Topology
	scale    int
	random   *rand.Rand
	// upTo has, for each host, the sum of the rates up to its own. Faster hosts send more.
	upTo []float64
}

// rateOf is in bytes a second, and 0 for an unlimited link.
func (s *source) rateOf(d graph.Direction) float64 {
	return float64(s.topology.Links[d.Link].Shapes[d.Side].Scaled(s.scale).Rate) / 8
}

// addLinks adds to a set those that the traffic's hosts send by, or their racks' uplinks.
func (s *source) addLinks(links map[graph.Direction]bool, uplinks bool) map[graph.Direction]bool {
	for _, host := range s.Hosts {
		if !uplinks {
			links[s.topology.TowardsHost(host).Reversed()] = true
			continue
		}
		rack := &s.topology.Switches[s.topology.Hosts[host].Switch]
		for _, port := range rack.FabricPorts() {
			links[rack.Ports[port].Out()] = true
		}
	}
	return links
}

// capacityOf is 0 if any of the links is unlimited. It adds whole numbers, so their order makes no difference.
func (s *source) capacityOf(links map[graph.Direction]bool) (total float64) {
	for link := range links {
		if s.rateOf(link) == 0 {
			return 0
		}
		total += 8 * s.rateOf(link)
	}
	return total / 8
}

func newSource(t *graph.Topology, scale int, traffic Traffic) (*source, error) {
	s := &source{Traffic: traffic, topology: t, scale: scale}
	s.Hosts = slices.Clone(s.Hosts)
	if len(s.Hosts) == 0 {
		for host := range t.Hosts {
			if !t.Hosts[host].External {
				s.Hosts = append(s.Hosts, host)
			}
		}
	}
	s.Shrink = cmp.Or(s.Shrink, 1)
	s.FanIn = cmp.Or(s.FanIn, min(defaultFanIn, len(s.Hosts)-1))
	total := 0.0
	for _, host := range s.Hosts {
		rate := s.rateOf(t.TowardsHost(host).Reversed())
		if rate == 0 {
			return nil, input.Errorf("the link of %s is unlimited, so a load means nothing: give it a rate", t.Hosts[host].Name)
		}
		total += rate
		s.upTo = append(s.upTo, total)
	}
	switch {
	case s.capacity() == 0:
		return nil, input.Errorf("the racks have no uplinks or unlimited ones, so a load of those means nothing: give them a rate")
	case slices.ContainsFunc(s.Hosts, func(host int) bool { return t.Hosts[host].External }):
		return nil, input.Errorf("an external host cannot take part: name only the lab's own")
	case len(s.Hosts) < 2:
		return nil, input.Errorf("traffic needs two hosts or more: name more")
	case s.Pattern == Incast && s.FanIn >= len(s.Hosts):
		return nil, input.Errorf("%d hosts are too few for a fan-in of %d: make it at most %d", len(s.Hosts), s.FanIn, len(s.Hosts)-1)
	case s.Pattern == CrossRack && !slices.ContainsFunc(s.Hosts, func(host int) bool { return !s.shareRack(host, s.Hosts[0]) }):
		return nil, input.Errorf("all hosts are in one rack: choose another pattern than %s", CrossRack)
	}
	return s, nil
}

func (s *source) shareRack(a, b int) bool {
	return s.topology.Hosts[a].Switch == s.topology.Hosts[b].Switch
}

func (s *source) capacity() float64 {
	return s.capacityOf(s.addLinks(map[graph.Direction]bool{}, s.OfUplinks))
}

func (s *source) flowsPerSecond() float64 {
	return s.Load * s.capacity() / max(1, s.Sizes.Mean()/s.Shrink)
}

// Check refuses traffic that the topology cannot carry for that long.
func (traffic Traffic) Check(t *graph.Topology, scale int, duration time.Duration) error {
	s, err := newSource(t, scale, traffic)
	if err == nil && s.flowsPerSecond()*duration.Seconds() > mostFlows {
		return input.Errorf("that is %.3g flows, above the limit of %d: shrink them less, raise the scale or shorten the run", s.flowsPerSecond()*duration.Seconds(), mostFlows)
	}
	return err
}

// Plan draws the flows of a run. The same seed gives the same flows.
func Plan(t *graph.Topology, scale int, traffics []Traffic, duration time.Duration, seed uint64) (Schedule, error) {
	schedule := Schedule{Duration: duration}
	links := map[graph.Direction]bool{}
	ofUplinks := !slices.ContainsFunc(traffics, func(traffic Traffic) bool { return !traffic.OfUplinks })
	for i, traffic := range traffics {
		if err := traffic.Check(t, scale, duration); err != nil {
			return schedule, fmt.Errorf("workload %d: %w", i+1, err)
		}
		s, _ := newSource(t, scale, traffic)
		s.random = rand.New(rand.NewPCG(seed, uint64(i)))
		schedule.Flows = s.appendFlows(schedule.Flows, i, duration)
		schedule.Capacity = s.capacityOf(s.addLinks(links, ofUplinks))
	}
	slices.SortStableFunc(schedule.Flows, func(a, b Flow) int { return cmp.Compare(a.Start, b.Start) })
	return schedule, nil
}

func (s *source) appendFlows(flows []Flow, index int, duration time.Duration) []Flow {
	rate, ring := s.flowsPerSecond(), s.ring()
	if s.Pattern == Incast {
		rate /= float64(s.FanIn)
	}
	for at := s.random.ExpFloat64() / rate; at < duration.Seconds(); at += s.random.ExpFloat64() / rate {
		for _, pair := range s.drawPairs(ring) {
			bytes := s.Sizes.Quantile(s.random.Float64())
			flows = append(flows, Flow{
				Traffic: index, Start: time.Duration(at * float64(time.Second)), Src: s.Hosts[pair[0]], Dst: s.Hosts[pair[1]],
				Bytes: shrunk(bytes, s.Shrink), Unshrunk: shrunk(bytes, 1), Persistent: s.Persistent,
			})
		}
	}
	return flows
}

// ring gives each host a successor other than itself.
func (s *source) ring() []int {
	order := s.random.Perm(len(s.Hosts))
	next := make([]int, len(s.Hosts))
	for i, host := range order {
		next[host] = order[(i+1)%len(order)]
	}
	return next
}

func (s *source) drawHost() int {
	return sort.SearchFloat64s(s.upTo, s.random.Float64()*s.upTo[len(s.upTo)-1])
}

// drawPairs returns the senders and receivers of one arrival, as indexes of Hosts.
func (s *source) drawPairs(ring []int) (pairs [][2]int) {
	host := s.drawHost()
	switch s.Pattern {
	case Permutation:
		return [][2]int{{host, ring[host]}}
	case Incast:
		for _, offset := range s.random.Perm(len(s.Hosts) - 1)[:s.FanIn] {
			pairs = append(pairs, [2]int{(host + 1 + offset) % len(s.Hosts), host})
		}
		return pairs
	}
	for {
		if dst := s.random.IntN(len(s.Hosts)); dst != host && (s.Pattern != CrossRack || !s.shareRack(s.Hosts[host], s.Hosts[dst])) {
			return [][2]int{{host, dst}}
		}
	}
}
