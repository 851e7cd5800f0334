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
	Interface *netlink.LinkAttrs
	Local     netip.Addr
	// NextHop is the address itself, or a gateway.
	NextHop netip.Addr
}

// RouteTo asks the kernel of the calling thread's namespace.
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
		return Route{}, input.Errorf("%v is reached by %s, which is not Ethernet: give the address of another machine on an Ethernet", remote, link.Attrs().Name)
	}
	route := Route{Interface: link.Attrs(), Local: addrFrom(routes[0].Src), NextHop: remote}
	if routes[0].Gw != nil {
		route.NextHop = addrFrom(routes[0].Gw)
	}
	return route, nil
}

// HasDefaultRoute reports whether an interface is likely the one that the machine is reached by.
func HasDefaultRoute(ifindex int) bool {
	routes, _ := netlink.RouteList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}}, netlink.FAMILY_V4) // as many as could be listed
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst == nil || r.Dst.IP.IsUnspecified() })
}

func addrFrom(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// Neighbours returns the MAC addresses that the kernel has found on an interface. A message sent
// through a Socket has it look for one, and keeps that fresh.
func Neighbours(ifindex int) map[netip.Addr][6]byte {
	macs := map[netip.Addr][6]byte{}
	neighbours, _ := netlink.NeighList(ifindex, netlink.FAMILY_V4) // the caller asks again
	for _, n := range neighbours {
		if n.State&(netlink.NUD_INCOMPLETE|netlink.NUD_FAILED) == 0 && len(n.HardwareAddr) == 6 {
			macs[addrFrom(n.IP)] = [6]byte(n.HardwareAddr)
		}
	}
	return macs
}

// ParseAddress reads that of a machine on the underlay.
func ParseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() || addr.IsUnspecified() || addr.IsMulticast() || addr.IsLoopback() {
		return netip.Addr{}, input.Errorf("%q is not the IPv4 address of a machine: write it like 198.51.100.1", text)
	}
	return addr, nil
}
