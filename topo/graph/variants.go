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
		changed.Links[i].Shapes[0].Rate = rate
		changed.Links[i].Shapes[1].Rate = rate
	}
	return &changed
}

// WithGroup returns a copy of t in which every switch has the given kind of group. Linux routers keep their own.
func (t *Topology) WithGroup(kind forward.GroupKind) *Topology {
	return t.WithForwarding(func(_ int, f Forwarding) Forwarding {
		if !f.Hash.IsLinux() {
			f.Group = kind
		}
		return f
	})
}

// WithMTUUpTo returns a copy of t in which every larger MTU is lowered to mtu.
func (t *Topology) WithMTUUpTo(mtu int) *Topology {
	changed := *t
	changed.Links = slices.Clone(t.Links)
	for i := range changed.Links {
		changed.Links[i].MTU = min(mtu, changed.Links[i].MTU)
	}
	return &changed
}

// WithForwarding returns a copy of t in which each switch has the settings that change returns for it.
func (t *Topology) WithForwarding(change func(sw int, f Forwarding) Forwarding) *Topology {
	changed := *t
	changed.Switches = slices.Clone(t.Switches)
	for sw := range changed.Switches {
		changed.Switches[sw].Forwarding = change(sw, t.Switches[sw].Forwarding)
	}
	return &changed
}

// WithLinux returns a copy of t in which the switches that match any of the patterns are Linux routers.
// It returns an error if a pattern matches no switch.
func (t *Topology) WithLinux(patterns []string) (*Topology, error) {
	changed := t.WithForwarding(func(sw int, f Forwarding) Forwarding {
		if input.MatchesAny(patterns, t.Switches[sw].Name) {
			return f.AsLinux()
		}
		return f
	})
	return changed, input.CheckPatterns(patterns, "switch", t.SwitchNames())
}
