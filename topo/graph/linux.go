package graph

import (
	"cmp"

	"volur/topo/forward"
)

// AsLinux returns the settings of a Linux router with the same seed and hash fields, as far as Linux allows them.
func (f Forwarding) AsLinux() Forwarding {
	hash := forward.Hash{
		Function: forward.Linux,
		Seed:     cmp.Or(f.Hash.Seed, 1), // To the kernel, 0 means a random seed.
		Fields:   cmp.Or(f.Hash.Fields&forward.LinuxFields, forward.LinuxFields),
	}
	return Forwarding{Hash: hash, Group: forward.Threshold, ExternalRouting: f.ExternalRouting}
}

// IsLinux reports whether a node is a Linux router: a switch for which the kernel forwards.
func (t *Topology) IsLinux(n Node) bool { return !n.IsHost && t.Switches[n.Index].Hash.IsLinux() }

// LinuxSwitches lists the Linux routers that a lab runs, which are those that are not external.
func (t *Topology) LinuxSwitches() (switches []int) {
	for sw := range t.Switches {
		if t.Switches[sw].Hash.IsLinux() && !t.Switches[sw].External {
			switches = append(switches, sw)
		}
	}
	return switches
}
