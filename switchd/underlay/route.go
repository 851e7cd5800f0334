package underlay

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"volur/internal/input"
)

// Route is how the kernel reaches an address.
type Route struct {
	// Interface is the one that packets leave by.
	Interface *netlink.LinkAttrs
	// Local is their source address.
	Local netip.Addr
	// NextHop is a gateway, or the remote address itself if that is on the same network.
	NextHop netip.Addr
}

// RouteTo looks up the route to an address in the calling thread's network namespace.
func RouteTo(remote netip.Addr) (Route, error) {
	routes, err := netlink.RouteGet(remote.AsSlice())
	if err != nil || len(routes) == 0 {
		return Route{}, input.Errorf("there is no route to %v: give this machine an address on that network", remote)
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return Route{}, fmt.Errorf("find the interface towards %v: %w", remote, err)
	}
	if link.Attrs().EncapType != "ether" {
		return Route{}, input.Errorf("%v is reached by %s, which is not Ethernet: "+
			"give the address of another machine on an Ethernet", remote, link.Attrs().Name)
	}

	route := Route{Interface: link.Attrs(), Local: addrFrom(routes[0].Src), NextHop: remote}
	if routes[0].Gw != nil {
		route.NextHop = addrFrom(routes[0].Gw)
	}
	return route, nil
}

// HasDefaultRoute reports whether a default route leaves by an interface. If so, the machine is probably reached
// through that interface.
func HasDefaultRoute(ifindex int) bool {
	device := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}}
	routes, _ := netlink.RouteList(device, netlink.FAMILY_V4) // After an error, the routes listed so far must do.
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst == nil || r.Dst.IP.IsUnspecified() })
}

func addrFrom(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// Neighbours returns the MAC addresses in the ARP table of an interface. Sending a message through a Socket makes
// the kernel resolve its next hop, and keeps that entry fresh.
func Neighbours(ifindex int) map[netip.Addr][6]byte {
	macs := map[netip.Addr][6]byte{}
	neighbours, _ := netlink.NeighList(ifindex, netlink.FAMILY_V4) // After an error, the caller asks again.
	for _, n := range neighbours {
		if n.State&(netlink.NUD_INCOMPLETE|netlink.NUD_FAILED) == 0 && len(n.HardwareAddr) == 6 {
			macs[addrFrom(n.IP)] = [6]byte(n.HardwareAddr)
		}
	}
	return macs
}

// ParseAddress reads the IPv4 address of a machine on the underlay.
func ParseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() || addr.IsUnspecified() || addr.IsMulticast() || addr.IsLoopback() {
		return netip.Addr{}, input.Errorf("%q is not the IPv4 address of a machine: "+
			"write it like 198.51.100.1", text)
	}
	return addr, nil
}
