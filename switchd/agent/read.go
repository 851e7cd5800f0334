package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

// A stateReader builds a router's switch state from what its kernel reports. Its methods must be called in the
// router's namespace.
type stateReader struct {
	*forward.State
	topology *graph.Topology
	sw       *graph.Switch
	// interfaces has the interface of each port.
	interfaces []*netlink.LinkAttrs
	// portOf maps an interface index to its port.
	portOf map[int]uint16
	// groups has the next hops of each route that has been read so far.
	groups map[netip.Prefix]forward.Group
}

// dropGroup is the group of a route that drops packets, or leads out of the topology.
var dropGroup = forward.Group{{Ports: []uint16{0}, Role: forward.Withdrawn}}

// readState must be called in the router's namespace.
//
// A routing daemon may change a route between the reading of the table and its check against the kernel. So a failed
// check counts only once two readings in a row agree.
func readState(t *graph.Topology, r Router) (state *forward.State, err error) {
	const maxReadings = 10
	var previous *forward.State
	for range maxReadings {
		state, err = readStateOnce(t, r)
		if err != nil || state.Unpredictable == "" || previous != nil && previous.DiffTo(state).Empty() {
			break
		}
		previous = state
	}
	return state, err
}

func readStateOnce(t *graph.Topology, r Router) (*forward.State, error) {
	sr := &stateReader{
		State:    &forward.State{Kind: forward.Threshold},
		topology: t,
		sw:       &t.Switches[r.Switch],
		portOf:   map[int]uint16{},
		groups:   map[netip.Prefix]forward.Group{},
	}
	sr.Hash, sr.Unpredictable = readHashSettings().hash()
	if err := sr.readPorts(r.Interfaces); err != nil {
		return nil, err
	}
	err := errors.Join(sr.readRoutes(), sr.readRules(netlink.FAMILY_V4), sr.readRules(netlink.FAMILY_V6))
	if err != nil {
		return nil, err
	}
	if sr.Kind != forward.Opaque {
		sr.checkAgainstKernel()
	}
	return sr.State, nil
}

// consistentDump runs a netlink dump, and runs it again if a change in the kernel has interrupted it.
func consistentDump[T any](dump func() ([]T, error)) (items []T, err error) {
	const maxTries = 10
	for range maxTries {
		items, err = dump()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

// markOpaque records that nothing can be predicted of the router, not even for a route with one next hop.
func (sr *stateReader) markOpaque(why string) {
	sr.Kind = forward.Opaque
	sr.Unpredictable = why
}

// readPorts finds the interface of each port by its name, and notes whether it has a carrier.
func (sr *stateReader) readPorts(names []string) error {
	links, err := consistentDump(netlink.LinkList)
	if err != nil {
		return err
	}
	for port, name := range names {
		i := slices.IndexFunc(links, func(link netlink.Link) bool { return link.Attrs().Name == name })
		if i < 0 {
			neighbour := sr.topology.NodeName(sr.sw.Ports[port].Peer.Node)
			return input.Errorf("it has no interface %q towards %s: name the right one under ports", name, neighbour)
		}

		attrs := links[i].Attrs()
		sr.interfaces = append(sr.interfaces, attrs)
		sr.portOf[attrs.Index] = uint16(port)
		sr.Ports = append(sr.Ports, forward.Port{Down: attrs.RawFlags&unix.IFF_LOWER_UP == 0, Weight: 1})
	}
	return nil
}

// readRules marks the router as opaque if it uses policy routing.
func (sr *stateReader) readRules(family int) error {
	standardTables := []int{unix.RT_TABLE_LOCAL, unix.RT_TABLE_MAIN, unix.RT_TABLE_DEFAULT}
	rules, err := consistentDump(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
	for _, rule := range rules {
		if !slices.Contains(standardTables, rule.Table) {
			sr.markOpaque(fmt.Sprintf("routes by policy, with the rule of priority %d", rule.Priority))
		}
	}
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT) {
		return nil // A kernel that does not support rules has none.
	}
	return err
}

// readRoutes reads the routes of the main table that cover any address of the topology.
func (sr *stateReader) readRoutes() error {
	routes, err := consistentDump(func() ([]netlink.Route, error) { return netlink.RouteList(nil, netlink.FAMILY_ALL) })
	if usesDefaultTable() {
		sr.markOpaque("has routes in the table default: put them in main")
	}

	// Of several routes for one prefix, the kernel uses the usable one with the lowest metric.
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return cmp.Compare(a.Priority, b.Priority) })
	var bridgeRoutes []netlink.Route
	for _, route := range routes {
		prefix := prefixOf(route)
		if _, isTaken := sr.groups[prefix]; isTaken || !graph.OverlapsAddressSpace(prefix) || route.Tos != 0 {
			continue
		}
		if route.Gw == nil && sr.isBridge(route.LinkIndex) && route.Flags&unix.RTNH_F_DEAD == 0 {
			sr.groups[prefix] = nil
			bridgeRoutes = append(bridgeRoutes, route)
		} else if group := sr.groupOf(route); len(group) > 0 {
			sr.groups[prefix] = group
		}
	}
	for _, route := range bridgeRoutes {
		sr.addHostRoutes(prefixOf(route), route.LinkIndex)
	}

	var set forward.RouteSet
	for prefix, group := range sr.groups {
		set.Add(group, prefix)
	}
	sr.Groups, sr.Routes = set.Finish()
	return err
}

// usesDefaultTable reports whether the routing table named "default" has a route to any address of the topology.
func usesDefaultTable() bool {
	// The table does not exist until it is used, so an error means that it is empty.
	filter := &netlink.Route{Table: unix.RT_TABLE_DEFAULT}
	routes, _ := netlink.RouteListFiltered(netlink.FAMILY_V4, filter, netlink.RT_FILTER_TABLE)
	return slices.ContainsFunc(routes, func(route netlink.Route) bool {
		return graph.OverlapsAddressSpace(prefixOf(route))
	})
}

// isBridge reports whether the interface with this index is the bridge of any port.
func (sr *stateReader) isBridge(index int) bool {
	isMember := func(attrs *netlink.LinkAttrs) bool { return attrs.MasterIndex == index }
	return index != 0 && slices.ContainsFunc(sr.interfaces, isMember)
}

func prefixOf(route netlink.Route) netip.Prefix {
	if route.Dst == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(route.Dst.IP)
	bits, _ := route.Dst.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}

// groupOf returns the next hops of a route. The group is empty if they are all dead, and the kernel skips the route.
func (sr *stateReader) groupOf(route netlink.Route) (group forward.Group) {
	hops := route.MultiPath
	switch {
	case route.Type != unix.RTN_UNICAST:
		return dropGroup
	case len(hops) == 0 && route.LinkIndex == 0:
		sr.markOpaque("has routes that do not show their next hops: set net.ipv4.nexthop_compat_mode to 1")
	case len(hops) == 0:
		hops = []*netlink.NexthopInfo{{LinkIndex: route.LinkIndex, Flags: route.Flags}}
	}

	for _, hop := range hops {
		if hop.Flags&unix.RTNH_F_DEAD != 0 {
			continue
		}
		port, isInTopology := sr.portOf[hop.LinkIndex]
		switch {
		case !isInTopology && len(hops) == 1:
			return dropGroup
		case !isInTopology || len(group) == len(sr.interfaces):
			sr.markOpaque(fmt.Sprintf("spreads %v over next hops that are not in the topology", route.Dst))
		default:
			weight := uint64(hop.Hops + 1) // Netlink gives the weight less one.
			group = append(group, forward.Member{Ports: []uint16{port}, Weight: weight})
			// The kernel goes on using a next hop without a carrier, unless it is told not to.
			sr.Ports[port].Down = false
		}
	}
	return group
}

// addHostRoutes models a bridge's forwarding. It adds a route to each host on the bridge, unless a route that
// is more specific than the bridge's subnet covers that host.
func (sr *stateReader) addHostRoutes(subnet netip.Prefix, bridge int) {
	for _, port := range sr.sw.HostPorts() {
		host := sr.sw.Ports[port].Peer.Index
		addr := sr.topology.HostAddrs(host).Of(subnet.Addr().Is6())
		isOnBridge := subnet.Contains(addr) && sr.interfaces[port].MasterIndex == bridge
		if isOnBridge && !sr.hasLongerRoute(addr, subnet.Bits()) {
			sr.groups[netip.PrefixFrom(addr, addr.BitLen())] = forward.Group{{Ports: []uint16{uint16(port)}}}
		}
	}
}

// hasLongerRoute reports whether a route with a prefix of more than the given length covers addr.
func (sr *stateReader) hasLongerRoute(addr netip.Addr, length int) bool {
	for bits := length + 1; bits <= addr.BitLen(); bits++ {
		if _, exists := sr.groups[netip.PrefixFrom(addr, bits).Masked()]; exists {
			return true
		}
	}
	return false
}
