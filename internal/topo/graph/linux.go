package graph

import (
	"cmp"
	"slices"

	"volur/internal/input"
	"volur/internal/topo/forward"
)

// AsLinux returns the settings of a Linux router with the same seed and fields.
func (f Forwarding) AsLinux() Forwarding {
	hash := forward.Hash{Function: forward.Linux, Seed: cmp.Or(f.Hash.Seed, 1), Fields: cmp.Or(f.Hash.Fields&forward.LinuxFields, forward.LinuxFields)}
	return Forwarding{Hash: hash, Group: forward.Threshold}
}

// IsLinux reports whether a node is a switch that the kernel forwards for.
func (t *Topology) IsLinux(n Node) bool { return !n.IsHost && t.Switches[n.Index].Hash.IsLinux() }

// LinuxSwitches lists those of them that a lab runs.
func (t *Topology) LinuxSwitches() (switches []int) {
	for sw := range t.Switches {
		if t.Switches[sw].Hash.IsLinux() && !t.Switches[sw].External {
			switches = append(switches, sw)
		}
	}
	return switches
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
