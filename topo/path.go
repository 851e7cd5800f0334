package topo

import "net/netip"

// Path is the switches that a packet crosses between two hosts, in order.
type Path []Hop

// String returns the names from [Path.Via] with commas between them, like "tor1,agg2,tor3".
// If the path ends at an unpredictable switch, the last name is "(unpredictable)".
func (p Path) String() string { return internalPath(p).String() }

// Via names the path's switches as [Goal] and [Network.Stitch] take them.
func (p Path) Via() []string { return internalPath(p).Via() }

// Hop is a switch on a path.
type Hop struct {
	// Switch is the switch's name.
	Switch string `json:"switch"`
	// IP is what traceroute shows: the address of the port by which the packet comes in. It is the
	// zero Addr between two hosts of one rack, as their switch bridges and traceroute does not see it.
	IP netip.Addr `json:"ip"`
	// Link tells which of several parallel links leads here, counted from 1. It is 0 if there is just one link.
	Link int `json:"link,omitempty"`
	// Unpredictable says that the header does not tell where the switch sends the packet.
	Unpredictable bool `json:"unpredictable,omitempty"`
}
