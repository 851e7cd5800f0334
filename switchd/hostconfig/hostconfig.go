// Package hostconfig gives a host's interface its addresses and routes, and puts back those that the kernel removes,
// as a network manager does. Every function acts on the calling thread's namespace.
//
// This package is not part of Volur's public API, and may change in any release.
package hostconfig

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// Settings is what a host's interface is configured with.
type Settings struct {
	// Addresses have the prefix length of the rack's subnet.
	Addresses []netip.Prefix
	Gateway   graph.Addrs
	// Table is the routing table that holds the interface's routes.
	Table int
	// Scale is the lab's.
	Scale int
	// Congestion is the TCP congestion control that the routes name, or "".
	Congestion string
}

// SettingsOf returns the settings of an entry of a topology's hosts.
func SettingsOf(t *graph.Topology, host, scale int, congestion string) Settings {
	return Settings{
		Addresses:  t.HostSubnets(host),
		Gateway:    t.SwitchAddrs(t.Hosts[host].Switch),
		Table:      tableOf(t, host),
		Scale:      scale,
		Congestion: congestion,
	}
}

// Configure gives an interface that is up its addresses and routes.
func (s Settings) Configure(handle *netlink.Handle, link netlink.Link) error {
	for _, address := range s.Addresses {
		err := addAddress(handle, link, address)
		if errors.Is(err, unix.EOPNOTSUPP) && address.Addr().Is6() {
			continue // The kernel was booted without IPv6, which `volur doctor` reports.
		}
		if err == nil {
			err = s.addRoutes(handle, link, address)
		}
		if err != nil {
			return fmt.Errorf("give it %v: %w", address, err)
		}
	}
	return nil
}

// addAddress gives an interface an address that stays while the interface is down.
func addAddress(handle *netlink.Handle, link netlink.Link, address netip.Prefix) error {
	// The kernel must not add a route to the rack itself, because that would lack the metrics.
	const flags = unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE
	err := handle.AddrAdd(link, &netlink.Addr{IPNet: ipNet(address), Flags: flags})
	if err != nil || address.Addr().Is4() {
		return err
	}
	return netns.Sysctl(map[string]string{keepAddressesSysctl(link): "1"})
}

// keepAddressesSysctl names the setting that makes an interface keep its IPv6 addresses, as it keeps those of IPv4.
func keepAddressesSysctl(link netlink.Link) string {
	return "ipv6/conf/" + link.Attrs().Name + "/keep_addr_on_down"
}

// routes returns the route to the rack and the default route, in the family of one of the host's addresses.
func (s Settings) routes(link netlink.Link, address netip.Prefix) []netlink.Route {
	toRack := minRTOMetrics(s.Scale)
	toRack.Congctl = s.Congestion
	toRack.LinkIndex = link.Attrs().Index
	toRack.Table = s.Table
	byDefault := toRack

	toRack.Dst = ipNet(address.Masked())
	toRack.Scope = netlink.SCOPE_LINK
	byDefault.Gw = s.Gateway.Of(address.Addr().Is6()).AsSlice()
	return []netlink.Route{toRack, byDefault}
}

// addRoutes adds the routes of one family. Where the user has a route in the place of one, the user's stays.
func (s Settings) addRoutes(handle *netlink.Handle, link netlink.Link, address netip.Prefix) error {
	for _, route := range s.routes(link, address) {
		if err := handle.RouteAdd(&route); err != nil && !errors.Is(err, unix.EEXIST) {
			return err
		}
	}
	return nil
}

// minRTOMetrics returns route metrics that keep TCP's retransmission timeout at one millisecond of model time or more.
// With a shorter timeout, a queue that merely fills would time connections out.
func minRTOMetrics(scale int) netlink.Route {
	const (
		linuxMinRTOMilliseconds = 200
		maxMinRTOMilliseconds   = 60_000
	)
	if scale <= linuxMinRTOMilliseconds {
		return netlink.Route{}
	}
	return netlink.Route{RtoMin: min(scale, maxMinRTOMilliseconds), RtoMinLock: true}
}

// TurnOffloadsOff has a veth send what AF_XDP needs: frames that have their checksums and fit the MTU.
func TurnOffloadsOff(name string) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, false)
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
