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

// MostWeight is the highest that a next hop can have.
const MostWeight = 256

// liveMembers returns them by prefix. It leaves out the switch's own block and the hosts that are up, which the bridge's route has.
func liveMembers(t *graph.Topology, sw int, state *forward.State) map[netip.Prefix]forward.Group {
	live := map[netip.Prefix]forward.Group{}
	for i := 0; state != nil && i < len(state.Routes); i++ {
		group := state.Groups[state.Routes[i].Group]
		members := slices.DeleteFunc(slices.Clone(group), func(m forward.Member) bool { return state.Ports[m.Ports[0]].Down })
		if len(group) > 0 && (len(members) == 0 || !t.Switches[sw].Ports[members[0].Ports[0]].Peer.IsHost) {
			live[state.Routes[i].Prefix] = members
		}
	}
	return live
}

// Install is the router's routing protocol: it changes the kernel's routes where two states differ, and leaves all others as they are.
// With nil for the old one it sets all.
func Install(t *graph.Topology, sw int, old, state *forward.State) error {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()
	links, err := handle.LinkList()
	indexOf := map[string]int{}
	for _, link := range links {
		indexOf[link.Attrs().Name] = link.Attrs().Index
	}
	before := liveMembers(t, sw, old)
	now := liveMembers(t, sw, state)
	for prefix := range before {
		if _, stays := now[prefix]; !stays {
			_ = handle.RouteDel(&netlink.Route{Dst: ipNet(prefix)}) // its user may have
		}
	}
	for i := 0; old == nil && i < len(state.Routes); i++ { // a host may have come up while no switchd ran
		if _, isSet := now[state.Routes[i].Prefix]; !isSet && state.Routes[i].Prefix.IsSingleIP() {
			_ = handle.RouteDel(&netlink.Route{Dst: ipNet(state.Routes[i].Prefix), Protocol: unix.RTPROT_STATIC}) // most have none
		}
	}
	for prefix, members := range now {
		if was, isKnown := before[prefix]; isKnown && slices.EqualFunc(was, members, func(a, b forward.Member) bool { return a.Ports[0] == b.Ports[0] }) {
			continue
		}
		route := &netlink.Route{Dst: ipNet(prefix), Protocol: unix.RTPROT_STATIC}
		for _, member := range members {
			peer := t.Switches[sw].Ports[member.Ports[0]].Peer
			hop := &netlink.NexthopInfo{LinkIndex: indexOf[Interface(int(member.Ports[0]))], Hops: int(max(1, member.Weight)) - 1, Gw: gateway6.AsSlice()}
			route.MultiPath = append(route.MultiPath, hop)
			if prefix.Addr().Is4() {
				hop.Gw = t.PortAddrs(peer.Index, peer.Port).V4.AsSlice()
				hop.Flags = unix.RTNH_F_ONLINK
			}
		}
		if len(members) == 0 {
			route.Type = unix.RTN_UNREACHABLE
		}
		if failed := handle.RouteReplace(route); failed != nil {
			err = errors.Join(err, fmt.Errorf("set the route to %v: %w", prefix, failed))
		}
	}
	return err
}
