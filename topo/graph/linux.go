package graph

import (
	"cmp"

	"volur/topo/forward"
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
