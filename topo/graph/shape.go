package graph

import (
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

// Limits of link settings.
const (
	MinMTU       = 1280 // what IPv6 needs
	MaxMTU       = 9216
	MaxWeight    = 1 << 16
	MaxScale     = 100_000
	longestDelay = 10 * time.Second

	ethernetHeader = 14
)

// LinkSettings is all of a link but its ends.
type LinkSettings struct {
	// Shapes[i] is for what end i sends.
	Shapes [2]Shape
	MTU    int
	// Weight is the link's share in a weighted group. Zero leaves that to its rate.
	Weight int
	// Interfaces[i] is the NIC that end i uses in a lab, or Tap, or "" for the lab to choose.
	Interfaces [2]string
}

// Tap stands for an interface that a lab makes for a virtual machine.
const Tap = "tap"

// Shape is the model of one direction of a link.
type Shape struct {
	// Rate counts Ethernet's preamble, checksum and gap too.
	Rate  units.Rate    `json:"rate_bps"`
	Delay time.Duration `json:"delay_ns"`
	// Jitter varies the delay evenly by up to this much either way, without reordering.
	Jitter time.Duration `json:"jitter_ns"`
	Buffer units.Size    `json:"buffer_bytes"`
	// ECN is the queue length above which capable packets are marked, or 0 for none.
	ECN units.Size `json:"ecn_bytes"`
	RED RED        `json:"red,omitzero"`
}

// RED marks capable packets and drops others, with a chance that grows from 0 at an average queue
// of Min to Probability at Max, and is 1 beyond. The zero RED is off.
type RED struct {
	Min         units.Size `json:"min_bytes"`
	Max         units.Size `json:"max_bytes"`
	Probability float64    `json:"probability"`
	// Weight is the share of the present queue in the moving average.
	Weight float64 `json:"weight"`
}

// DefaultRED has what a RED setting may leave out.
var DefaultRED = RED{Probability: 0.1, Weight: 0.002}

// DefaultLink has the settings of a link about which nothing is said.
func DefaultLink() LinkSettings {
	shape := Shape{Rate: units.Gbit, Buffer: 256 * units.KB}
	return LinkSettings{Shapes: [2]Shape{shape, shape}, MTU: 1500}
}

// Check refuses a shape that makes no sense on a link with the given MTU.
func (s Shape) Check(mtu int) error {
	switch red := s.RED; {
	case s.Delay > longestDelay:
		return input.Errorf("delay %v is above the limit of %v: shorten it", s.Delay, longestDelay)
	case s.Jitter > s.Delay:
		return input.Errorf("jitter %v is more than the delay of %v: raise the delay or lower the jitter", s.Jitter, s.Delay)
	case s.Buffer < units.Size(mtu+ethernetHeader):
		return input.Errorf("buffer %v cannot hold one frame: make it at least %dB", s.Buffer, mtu+ethernetHeader)
	case s.ECN >= s.Buffer:
		return input.Errorf("the ECN threshold %v is never passed in a buffer of %v: lower it or raise the buffer", s.ECN, s.Buffer)
	case red == RED{}:
		return nil
	case red.Min >= red.Max || red.Max > s.Buffer:
		return input.Errorf("RED needs min < max <= buffer, and has %v, %v and %v", red.Min, red.Max, s.Buffer)
	case red.Probability <= 0 || red.Weight <= 0:
		return input.Errorf("RED needs a probability and a weight above 0")
	}
	return nil
}

// Scaled returns s with its rate divided and its times multiplied by scale.
func (s Shape) Scaled(scale int) Shape {
	if s.Rate != units.Unlimited {
		s.Rate = max(1, s.Rate/units.Rate(scale))
	}
	s.Delay *= time.Duration(scale)
	s.Jitter *= time.Duration(scale)
	return s
}

// SmallestMTU returns the MTU of the link that has the smallest.
func (t *Topology) SmallestMTU() int {
	return slices.MinFunc(t.Links, func(a, b Link) int { return a.MTU - b.MTU }).MTU
}

// LargestMTU returns the MTU of the link that has the largest.
func (t *Topology) LargestMTU() int {
	largest := 0
	for i := range t.Links {
		largest = max(largest, t.Links[i].MTU)
	}
	return largest
}
