package plan

import (
	"net/netip"
	"slices"

	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// ManagementPrefix is the address and subnet of the management bridge, on which virtual machines reach the lab's
// daemons. The subnet is link-local.
var ManagementPrefix = netip.MustParsePrefix("169.254.76.1/24")

// Tap describes the TAP devices, in the fabric namespace, through which a virtual machine joins one link.
type Tap struct {
	// Switch is the lab's end of the link, and To is the external node at the other end.
	Switch string `json:"switch"`
	To     string `json:"to"`
	// Interface is the TAP device that carries the link.
	Interface string `json:"interface"`
	// Management is the TAP device on the management bridge. A distributed lab has none.
	Management string `json:"management,omitempty"`
}

// HasManagementBridge reports whether the lab has a bridge between its daemons and virtual machines.
// A distributed lab needs none, because its daemons listen on the machines' own addresses.
func (p *Plan) HasManagementBridge() bool {
	return p.Distribution == nil && len(p.taps()) > 0
}

// taps lists the TAP devices of the whole lab.
func (p *Plan) taps() (taps []Tap) {
	t := p.Topology()
	for index, link := range t.Links {
		side := slices.Index(link.Interfaces[:], graph.Tap)
		if side < 0 {
			continue
		}
		out := graph.Direction{Link: index, Side: side}
		from, to := t.Ends(out)
		tap := Tap{Switch: from, To: to, Interface: naming.Interface(out)}
		if p.Distribution == nil {
			tap.Management = naming.ManagementTap(out)
		}
		taps = append(taps, tap)
	}
	return taps
}
