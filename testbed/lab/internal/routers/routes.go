package routers

import (
	"fmt"
	"net/netip"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// Routes are the routes of all switches at one time.
type Routes struct {
	topology *graph.Topology
	tables   []*forward.Table
}

// NewRoutes returns the routes in a snapshot.
func NewRoutes(t *graph.Topology, snapshot *forward.Snapshot) Routes {
	r := Routes{topology: t}
	for _, state := range snapshot.Switches {
		r.tables = append(r.tables, forward.CompileSmall(state))
	}
	return r
}

// nextHops returns the ports by which a switch may send to an address, in ascending order.
func nextHops(table *forward.Table, dst netip.Addr) []int {
	key := forward.KeyOf(forward.Header{Src: dst, Dst: dst})
	return table.Entry(table.Lookup(&key)).Ports()
}

// firstHost returns the addresses of the host that stands for its rack.
func firstHost(t *graph.Topology, rack int) graph.Addrs {
	tor := &t.Switches[rack]
	return t.HostAddrs(tor.Ports[tor.HostPorts()[0]].Peer.Index)
}

// AreShortest reports whether each router with external routing has exactly the next hops to other racks that Volur
// would give it while some links are down. A daemon that prefers shortest paths then has nothing left to learn.
func (r Routes) AreShortest(down map[int]bool) bool {
	t := r.topology
	shortest := routing.New(t).Without(down)
	racks := t.Racks()
	for _, sw := range t.ExternallyRouted() {
		wanted := forward.CompileSmall(shortest.State(sw))
		for _, rack := range racks {
			host := firstHost(t, rack)
			for _, dst := range []netip.Addr{host.V4, host.V6} {
				if rack != sw && !slices.Equal(nextHops(r.tables[sw], dst), nextHops(wanted, dst)) {
					return false
				}
			}
		}
	}
	return true
}

// CheckDelivery returns an error unless every path that the routes allow between two racks delivers IPv4 packets.
func (r Routes) CheckDelivery() error {
	racks := r.topology.Racks()
	for _, rack := range racks {
		search := deliverySearch{Routes: r, rack: rack, delivers: map[int]bool{rack: true}}
		for _, from := range racks {
			if err := search.visit(from); err != nil {
				return err
			}
		}
	}
	return nil
}

// A deliverySearch follows all next hops to one rack, depth first.
type deliverySearch struct {
	Routes
	rack int
	// delivers has an entry for each switch that was visited. That is false while the switch is on the current path.
	delivers map[int]bool
}

func (s deliverySearch) visit(sw int) error {
	t := s.topology
	name := t.Switches[sw].Name
	dst := firstHost(t, s.rack).V4
	switch delivers, wasVisited := s.delivers[sw]; {
	case delivers:
		return nil
	case wasVisited:
		return fmt.Errorf("packets to %s (%v) loop through %s", t.HostAt(dst), dst, name)
	}

	s.delivers[sw] = false
	ports := nextHops(s.tables[sw], dst)
	leadsToHost := func(port int) bool { return t.Switches[sw].Ports[port].Peer.IsHost }
	if len(ports) == 0 || slices.ContainsFunc(ports, leadsToHost) {
		return fmt.Errorf("%s has no route to %s (%v)", name, t.HostAt(dst), dst)
	}
	for _, port := range ports {
		if err := s.visit(t.Switches[sw].Ports[port].Peer.Index); err != nil {
			return err
		}
	}
	s.delivers[sw] = true
	return nil
}
