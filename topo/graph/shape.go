package graph

import (
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

// The limits of a link's settings, and of the scale by which a lab slows its links down.
const (
	MinMTU    = 1280 // IPv6 needs this much.
	MaxMTU    = 9216
	MaxWeight = 1 << 16
	MaxScale  = 100_000
	maxDelay  = 10 * time.Second
)

const ethernetHeaderSize = 14

// LinkSettings is everything about a link except which nodes it joins.
type LinkSettings struct {
	// Shapes[i] applies to the frames that end i sends.
	Shapes [2]Shape
	MTU    int
	// Weight is the link's share in a weighted group. If it is zero, the rate decides the share.
	Weight int
	// Interfaces[i] is the NIC that end i uses in a lab, or Tap, or "" for the lab to choose.
	Interfaces [2]string
}

// Tap is the interface name that asks a lab to create a TAP device for a virtual machine.
const Tap = "tap"

// A Shape is the settings of one link direction: its rate, its delay, its egress queue and its standing loss.
type Shape struct {
	// Rate includes Ethernet's preamble, checksum and inter-frame gap.
	Rate  units.Rate    `json:"rate_bps"`
	Delay time.Duration `json:"delay_ns"`
	// Jitter varies the delay uniformly by up to this much up or down, without reordering.
	Jitter time.Duration `json:"jitter_ns"`
	// Buffer is the capacity of the egress queue.
	Buffer units.Size `json:"buffer_bytes"`
	// ECN is the queue length above which ECN-capable packets are marked. If it is 0, none are.
	ECN units.Size `json:"ecn_bytes"`
	RED RED        `json:"red,omitzero"`
	// Loss is the share of the frames that are lost after the queue, each independently. It is no fault.
	Loss float64 `json:"loss,omitzero"`
}

// RED is the settings of random early detection, which marks ECN-capable packets and drops others. The chance of that
// grows from 0 at an average queue length of Min to Probability at Max, and is 1 beyond Max. The zero RED is off.
type RED struct {
	Min         units.Size `json:"min_bytes"`
	Max         units.Size `json:"max_bytes"`
	Probability float64    `json:"probability"`
	// Weight is the weight of the current queue length in the moving average.
	Weight float64 `json:"weight"`
}

// DefaultRED has the values that a RED setting takes for the keys that it leaves out.
var DefaultRED = RED{Probability: 0.1, Weight: 0.002}

// DefaultLink returns the default settings of a link.
func DefaultLink() LinkSettings {
	shape := Shape{Rate: units.Gbit, Buffer: 256 * units.KB}
	return LinkSettings{Shapes: [2]Shape{shape, shape}, MTU: 1500}
}

// Check refuses a shape that makes no sense on a link with the given MTU.
func (s Shape) Check(mtu int) error {
	maxFrame := mtu + ethernetHeaderSize
	switch red := s.RED; {
	case s.Delay > maxDelay:
		return input.Errorf("delay %v is above the limit of %v: shorten it", s.Delay, maxDelay)
	case s.Jitter > s.Delay:
		return input.Errorf("jitter %v is more than the delay of %v: raise the delay or lower the jitter",
			s.Jitter, s.Delay)
	case s.Buffer < units.Size(maxFrame):
		return input.Errorf("buffer %v cannot hold one frame: make it at least %dB", s.Buffer, maxFrame)
	case s.ECN >= s.Buffer:
		return input.Errorf("the ECN threshold %v is never passed in a buffer of %v: lower it or raise the buffer",
			s.ECN, s.Buffer)
	case s.Loss < 0 || s.Loss > 1:
		return input.Errorf("a link's loss must be from 0 to 100%%")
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

// SmallestMTU returns the smallest MTU of any link.
func (t *Topology) SmallestMTU() int {
	return slices.MinFunc(t.Links, func(a, b Link) int { return a.MTU - b.MTU }).MTU
}

// LargestMTU returns the largest MTU of any link.
func (t *Topology) LargestMTU() int {
	largest := 0
	for i := range t.Links {
		largest = max(largest, t.Links[i].MTU)
	}
	return largest
}
