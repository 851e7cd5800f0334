package router

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/topo/forward"
	"volur/topo/graph"
)

// MaxWeight is the highest weight that Linux allows a next hop.
const MaxWeight = 256

// Install acts as the router's routing protocol. It changes the kernel's routes where state differs from old, and
// leaves all other routes as they are. If old is nil, it sets every route.
func Install(t *graph.Topology, sw int, old, state *forward.State) error {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()

	links, err := handle.LinkList()
	interfaceIndexes := map[string]int{}
	for _, link := range links {
		interfaceIndexes[link.Attrs().Name] = link.Attrs().Index
	}

	oldRoutes := liveNextHops(t, sw, old)
	newRoutes := liveNextHops(t, sw, state)
	for prefix := range oldRoutes {
		if _, stays := newRoutes[prefix]; !stays {
			_ = handle.RouteDel(&netlink.Route{Dst: ipNet(prefix)}) // The user may have deleted it already.
		}
	}
	if old == nil {
		deleteStaleHostRoutes(handle, state, newRoutes)
	}

	samePort := func(a, b forward.Member) bool { return a.Ports[0] == b.Ports[0] }
	for prefix, nextHops := range newRoutes {
		if oldNextHops, existed := oldRoutes[prefix]; existed && slices.EqualFunc(oldNextHops, nextHops, samePort) {
			continue
		}
		route := kernelRoute(t, sw, prefix, nextHops, interfaceIndexes)
		if setErr := handle.RouteReplace(route); setErr != nil {
			err = errors.Join(err, fmt.Errorf("set the route to %v: %w", prefix, setErr))
		}
	}
	return err
}

// liveNextHops returns, by prefix, the next hops whose ports are up. It leaves out the switch's own prefix and its
// hosts that are up, since the bridge's route covers them.
func liveNextHops(t *graph.Topology, sw int, state *forward.State) map[netip.Prefix]forward.Group {
	if state == nil {
		return nil
	}
	isDown := func(member forward.Member) bool { return state.Ports[member.Ports[0]].Down }
	routes := map[netip.Prefix]forward.Group{}
	for _, route := range state.Routes {
		group := state.Groups[route.Group]
		live := slices.DeleteFunc(slices.Clone(group), isDown)
		isOwnPrefix := len(group) == 0
		isLiveHost := len(live) > 0 && t.Switches[sw].Ports[live[0].Ports[0]].Peer.IsHost
		if !isOwnPrefix && !isLiveHost {
			routes[route.Prefix] = live
		}
	}
	return routes
}

// deleteStaleHostRoutes deletes the "unreachable" route of any host that has come up while no switchd ran.
func deleteStaleHostRoutes(handle *netlink.Handle, state *forward.State, wanted map[netip.Prefix]forward.Group) {
	for _, route := range state.Routes {
		if _, isWanted := wanted[route.Prefix]; !isWanted && route.Prefix.IsSingleIP() {
			// Most hosts have no such route, so this usually fails.
			_ = handle.RouteDel(&netlink.Route{Dst: ipNet(route.Prefix), Protocol: unix.RTPROT_STATIC})
		}
	}
}

// kernelRoute returns a route in netlink's form. A route without next hops is of the type "unreachable".
func kernelRoute(
	t *graph.Topology, sw int, prefix netip.Prefix, nextHops forward.Group, interfaceIndexes map[string]int,
) *netlink.Route {
	route := &netlink.Route{Dst: ipNet(prefix), Protocol: unix.RTPROT_STATIC}
	if len(nextHops) == 0 {
		route.Type = unix.RTN_UNREACHABLE
	}
	for _, member := range nextHops {
		port := int(member.Ports[0])
		hop := &netlink.NexthopInfo{
			LinkIndex: interfaceIndexes[Interface(port)],
			Hops:      int(max(1, member.Weight)) - 1, // Netlink takes the weight less one.
			Gw:        gateway6.AsSlice(),
		}
		if prefix.Addr().Is4() {
			peer := t.Switches[sw].Ports[port].Peer
			hop.Gw = t.PortAddrs(peer.Index, peer.Port).V4.AsSlice()
			hop.Flags = unix.RTNH_F_ONLINK
		}
		route.MultiPath = append(route.MultiPath, hop)
	}
	return route
}
