// Package nic knows what network interfaces and their drivers offer to AF_XDP, and where they count their drops.
// It only reads.
//
// This package is not part of Volur's public API, and may change in any release.
package nic

import (
	"cmp"

	"volur/bpf"
)

// A Driver is what is known of a driver, from the source of Linux 6.1 and 6.12. The zero value stands for any other.
type Driver struct {
	// IsVirtual says that the interface is no NIC. It has no zero-copy, and drops nothing for lack of buffers.
	IsVirtual bool
	// Stacked names the kind of an interface that takes its frames from others, such as "a bond".
	// AF_XDP gets these frames only in generic mode. A bond accepts a native program, but runs it on its slaves, and a
	// socket refuses frames from another interface than its own.
	Stacked string
	// HasZeroCopy is for the kernels that do not tell.
	HasZeroCopy bool

	maxLinearMTU int
	// dropCounters are the counters of `ethtool -S` that add up to the frames for which the NIC had no room: in a
	// queue, and in the port's buffer. Each has the names that it has had, the newest first.
	dropCounters [][]string
}

var drivers = map[string]Driver{
	"ixgbe": {
		HasZeroCopy:  true,
		maxLinearMTU: 3050,
		dropCounters: [][]string{{"rx_no_dma_resources"}, {"rx_missed_errors"}},
	},
	"i40e": {
		HasZeroCopy:  true,
		maxLinearMTU: 3046,
		dropCounters: [][]string{{"rx_missed_errors", "rx_dropped"}, {"port.rx_discards", "port.rx_dropped"}},
	},
	"ice": {
		HasZeroCopy:  true,
		maxLinearMTU: 3046,
		dropCounters: [][]string{{"rx_dropped"}, {"rx_dropped.nic"}},
	},
	"mlx5_core": {
		HasZeroCopy:  true,
		maxLinearMTU: 3498,
		dropCounters: [][]string{{"rx_out_of_buffer"}, {"rx_discards_phy"}},
	},

	"veth": {IsVirtual: true},
	"tun":  {IsVirtual: true},

	"bonding":             {IsVirtual: true, Stacked: "a bond"},
	"team":                {IsVirtual: true, Stacked: "a team"},
	"bridge":              {IsVirtual: true, Stacked: "a bridge"},
	"802.1Q VLAN Support": {IsVirtual: true, Stacked: "a VLAN device"},
	"macvlan":             {IsVirtual: true, Stacked: "a macvlan"},
	"ipvlan":              {IsVirtual: true, Stacked: "an ipvlan"},
}

// MaxLinearMTU returns the largest MTU with which the driver receives each frame into one buffer, and so runs an XDP
// program that takes no fragments.
func (d Driver) MaxLinearMTU() int { return cmp.Or(d.maxLinearMTU, bpf.MaxPlainMTU) }

// DriverNamed returns what is known of the driver that `ethtool -i` calls by that name.
func DriverNamed(name string) Driver { return drivers[name] }
