package fault

import (
	"maps"
	"net/netip"
	"slices"

	"volur/dataplane/packet"
	"volur/topo/graph"
)

// A Crossing selects, on one direction of a host's link, the frames that go from one side of a partition to the other.
//
// On the sender's link the sender is certain, and the destination address tells the receiver. If that address does
// not, the frame is judged again on the receiver's link, by its source. So each frame is selected once, and only one
// of its two addresses has to be known.
type Crossing struct {
	Direction    graph.Direction
	from, to     *side
	isAtReceiver bool
}

// A side is the hosts on one side of a partition.
type side struct {
	topology *graph.Topology
	hosts    graph.HostSet
	// links has the directions in which the hosts send.
	links []graph.Direction
	// racks has the ToRs whose hosts are all on this side, and so their extra addresses too.
	racks map[int]bool
	macs  map[packet.MAC]bool
}

// Crossings returns the places at which to catch the frames from some hosts to others.
func Crossings(t *graph.Topology, senders, receivers graph.HostSet) (crossings []Crossing) {
	from := newSide(t, senders)
	to := newSide(t, receivers)
	for _, d := range from.links {
		crossings = append(crossings, Crossing{Direction: d, from: from, to: to})
	}
	for _, d := range to.links {
		crossings = append(crossings, Crossing{Direction: d.Reversed(), from: from, to: to, isAtReceiver: true})
	}
	return crossings
}

func newSide(t *graph.Topology, hosts graph.HostSet) *side {
	s := &side{topology: t, hosts: hosts, racks: map[int]bool{}, macs: map[packet.MAC]bool{}}
	for _, host := range slices.Sorted(maps.Keys(hosts)) {
		s.links = append(s.links, t.TowardsHost(host).Reversed())
		s.macs[packet.MACOf(t.HostAddrs(host).MAC())] = true
	}
	for _, tor := range t.WholeRacks(hosts) {
		s.racks[tor] = true
	}
	return s
}

func (s *side) has(addr netip.Addr) bool {
	if owner, found := s.topology.Owner(addr); found {
		return owner.IsHost && s.hosts[owner.Index]
	}
	tor, isExtra := s.topology.RackOfExtra(addr)
	return isExtra && s.racks[tor]
}

// selects reports whether a frame crosses the partition. The packet is nil if the frame holds none.
func (c *Crossing) selects(frame packet.Ethernet, ip *packet.IP) bool {
	if _, isNeighbourMessage := frame.Neighbour(); isNeighbourMessage {
		return false // Without ARP and NDP, a one-way partition in a rack would cut both ways.
	}
	isToKnown := ip != nil && c.to.has(ip.Header().Dst)
	if !c.isAtReceiver {
		return isToKnown
	}
	return !isToKnown && (c.from.macs[frame.Src()] || ip != nil && c.from.has(ip.Header().Src))
}
