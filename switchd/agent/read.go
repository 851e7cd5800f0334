package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/switchd/router"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Everything here works in the router's namespace.

// hashSettings is net.ipv4.fib_multipath_*. One that the kernel lacks is "".
type hashSettings struct{ policy, fields, seed, useNeighbours string }

func readHashSettings() hashSettings {
	const prefix = "net/ipv4/fib_multipath_hash_"
	return hashSettings{machine.Setting(prefix + "policy"), machine.Setting(prefix + "fields"), machine.Setting(prefix + "seed"), machine.Setting("net/ipv4/fib_multipath_use_neigh")}
}

// hash also returns why choices cannot be told, if so.
func (s hashSettings) hash() (h forward.Hash, unpredictable string) {
	const outerFields = 0x3f
	const advice = ": set net.ipv4.fib_multipath_hash_policy to 3, and fib_multipath_hash_fields to 0x37"
	seed, _ := strconv.ParseUint(s.seed, 10, 32)
	bits, _ := strconv.Atoi(s.fields)
	h = forward.Hash{Function: forward.Linux, Seed: uint32(seed)}
	for field, bit := range router.FieldBits {
		if bits&bit != 0 {
			h.Fields |= field
		}
	}
	switch {
	case s.seed == "":
		return h, "hashes with a secret key, as Linux does before 6.11"
	case seed == 0:
		return h, "hashes with a secret key: set net.ipv4.fib_multipath_hash_seed"
	case s.useNeighbours == "1":
		return h, "passes over next hops by the state of their neighbours: set net.ipv4.fib_multipath_use_neigh to 0"
	case s.policy == "0":
		h.Function = forward.LinuxL3
		h.Fields = forward.FieldSrc | forward.FieldDst
	case s.policy == "1":
		return h, "takes any hash that a NIC or a socket has given a packet" + advice
	case s.policy != "3" || bits&^outerFields != 0:
		return h, "hashes inner headers" + advice
	}
	return h, ""
}

// A reading is a router's state as it is gathered.
type reading struct {
	*forward.State
	topology *graph.Topology
	sw       *graph.Switch
	// links has the interface of each port, and portOf the port of each interface's index.
	links  []*netlink.LinkAttrs
	portOf map[int]uint16
	groups map[netip.Prefix]forward.Group
}

// nowhere is the group of a route that drops, or leads out of the topology.
var nowhere = forward.Group{{Ports: []uint16{0}, Role: forward.Withdrawn}}

func read(t *graph.Topology, r Router) (*forward.State, error) {
	rd := &reading{State: &forward.State{Kind: forward.Threshold}, topology: t, sw: &t.Switches[r.Switch], portOf: map[int]uint16{}, groups: map[netip.Prefix]forward.Group{}}
	rd.Hash, rd.Unpredictable = readHashSettings().hash()
	links, err := whole(netlink.LinkList)
	if err != nil {
		return nil, err
	}
	for port, name := range r.Interfaces {
		i := slices.IndexFunc(links, func(link netlink.Link) bool { return link.Attrs().Name == name })
		if i < 0 {
			return nil, input.Errorf("it has no interface %q towards %s: name the right one under ports", name, t.NodeName(rd.sw.Ports[port].Peer.Node))
		}
		rd.links, rd.portOf[links[i].Attrs().Index] = append(rd.links, links[i].Attrs()), uint16(port)
		rd.Ports = append(rd.Ports, forward.Port{Down: links[i].Attrs().RawFlags&unix.IFF_LOWER_UP == 0, Weight: 1})
	}
	if err := errors.Join(rd.readRoutes(), rd.readRules(netlink.FAMILY_V4), rd.readRules(netlink.FAMILY_V6)); err != nil {
		return nil, err
	}
	if rd.Kind != forward.Opaque {
		rd.check()
	}
	return rd.State, nil
}

// whole lists again if something has changed meanwhile.
func whole[T any](list func() ([]T, error)) (items []T, err error) {
	for range 10 {
		items, err = list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

func (rd *reading) giveUp(why string) { rd.Kind, rd.Unpredictable = forward.Opaque, why }

func (rd *reading) readRules(family int) error {
	rules, err := whole(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
	for _, rule := range rules {
		if rule.Table != unix.RT_TABLE_LOCAL && rule.Table != unix.RT_TABLE_MAIN && rule.Table != unix.RT_TABLE_DEFAULT {
			rd.giveUp(fmt.Sprintf("routes by policy, with the rule of priority %d", rule.Priority))
		}
	}
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT) {
		return nil // a kernel without rules has none
	}
	return err
}

func (rd *reading) readRoutes() error {
	routes, err := whole(func() ([]netlink.Route, error) { return netlink.RouteList(nil, netlink.FAMILY_ALL) })
	fallbacks, _ := netlink.RouteListFiltered(netlink.FAMILY_V4, &netlink.Route{Table: unix.RT_TABLE_DEFAULT}, netlink.RT_FILTER_TABLE) // there is no such table until it is used
	if slices.ContainsFunc(fallbacks, func(route netlink.Route) bool { return graph.OverlapsPlan(prefixOf(route)) }) {
		rd.giveUp("has routes in the table default: put them in main")
	}
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return cmp.Compare(a.Priority, b.Priority) })
	var bridged []netlink.Route
	for _, route := range routes {
		prefix := prefixOf(route)
		if _, isTaken := rd.groups[prefix]; isTaken || !graph.OverlapsPlan(prefix) || route.Tos != 0 {
			continue
		} else if route.Gw == nil && slices.ContainsFunc(rd.links, func(l *netlink.LinkAttrs) bool { return l.MasterIndex == route.LinkIndex && l.MasterIndex != 0 }) {
			rd.groups[prefix], bridged = nil, append(bridged, route)
		} else if group := rd.groupOf(route); len(group) > 0 {
			rd.groups[prefix] = group
		}
	}
	for _, route := range bridged {
		rd.addHosts(prefixOf(route), route.LinkIndex)
	}
	var set forward.RouteSet
	for prefix, group := range rd.groups {
		set.Add(group, prefix)
	}
	rd.Groups, rd.Routes = set.Finish()
	return err
}

func prefixOf(route netlink.Route) netip.Prefix {
	if route.Dst == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(route.Dst.IP)
	bits, _ := route.Dst.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}

// groupOf returns none for a route that the kernel passes over, as all its next hops are dead.
func (rd *reading) groupOf(route netlink.Route) (group forward.Group) {
	hops := route.MultiPath
	switch {
	case route.Type != unix.RTN_UNICAST:
		return nowhere
	case len(hops) == 0 && route.LinkIndex == 0:
		rd.giveUp("has routes that do not show their next hops: set net.ipv4.nexthop_compat_mode to 1")
	case len(hops) == 0:
		hops = []*netlink.NexthopInfo{{LinkIndex: route.LinkIndex, Flags: route.Flags}}
	}
	for _, hop := range hops {
		port, isOurs := rd.portOf[hop.LinkIndex]
		switch {
		case hop.Flags&unix.RTNH_F_DEAD != 0:
		case !isOurs && len(hops) == 1:
			return nowhere
		case !isOurs || len(group) == len(rd.links):
			rd.giveUp(fmt.Sprintf("spreads %v over next hops that are not in the topology", route.Dst))
		default:
			// The kernel goes on using a next hop without a carrier, unless it is told not to.
			group = append(group, forward.Member{Ports: []uint16{port}, Weight: uint64(hop.Hops + 1)})
			rd.Ports[port].Down = false
		}
	}
	return group
}

// addHosts gives a route to each host on a bridge, unless it has a longer one than the bridge's.
func (rd *reading) addHosts(subnet netip.Prefix, bridge int) {
	for _, port := range rd.sw.HostPorts() {
		addr := rd.topology.HostAddrs(rd.sw.Ports[port].Peer.Index).Of(subnet.Addr().Is6())
		hasLonger := false
		for bits := subnet.Bits() + 1; bits <= addr.BitLen() && !hasLonger; bits++ {
			_, hasLonger = rd.groups[netip.PrefixFrom(addr, bits).Masked()]
		}
		if !hasLonger && subnet.Contains(addr) && rd.links[port].MasterIndex == bridge {
			rd.groups[netip.PrefixFrom(addr, addr.BitLen())] = forward.Group{{Ports: []uint16{uint16(port)}}}
		}
	}
}
