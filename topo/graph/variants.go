package graph

import (
	"slices"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/forward"
)

// WithRate returns a copy of t in which every link has the given rate.
func (t *Topology) WithRate(rate units.Rate) *Topology {
	changed := *t
	changed.Links = slices.Clone(t.Links)
	for i := range changed.Links {
		changed.Links[i].Shapes[0].Rate, changed.Links[i].Shapes[1].Rate = rate, rate
	}
	return &changed
}

// WithGroup returns a copy of t in which every switch but a Linux router has the given kind of group.
func (t *Topology) WithGroup(kind forward.GroupKind) *Topology {
	return t.WithForwarding(func(_ int, f Forwarding) Forwarding {
		if !f.Hash.IsLinux() {
			f.Group = kind
		}
		return f
	})
}

// WithMTUUpTo returns a copy of t in which no link has a larger MTU.
func (t *Topology) WithMTUUpTo(mtu int) *Topology {
	changed := *t
	changed.Links = slices.Clone(t.Links)
	for i := range changed.Links {
		changed.Links[i].MTU = min(mtu, changed.Links[i].MTU)
	}
	return &changed
}

// WithForwarding returns a copy of t in which each switch has the settings that change gives it.
func (t *Topology) WithForwarding(change func(sw int, f Forwarding) Forwarding) *Topology {
	changed := *t
	changed.Switches = slices.Clone(t.Switches)
	for sw := range changed.Switches {
		changed.Switches[sw].Forwarding = change(sw, t.Switches[sw].Forwarding)
	}
	return &changed
}

// WithLinux returns a copy of t in which the switches that match some patterns are Linux routers.
func (t *Topology) WithLinux(patterns []string) (*Topology, error) {
	return t.WithForwarding(func(sw int, f Forwarding) Forwarding {
		if input.MatchesAny(patterns, t.Switches[sw].Name) {
			return f.AsLinux()
		}
		return f
	}), input.CheckPatterns(patterns, "switch", t.SwitchNames())
}
