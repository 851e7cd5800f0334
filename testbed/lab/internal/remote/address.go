package remote

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"volur/internal/input"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
)

// controlInterfaceFile names the interface on the control network. Only CloudLab and other Emulab sites have it.
const controlInterfaceFile = "/var/emulab/boot/controlif"

// findTunnelAddress returns the address for this machine's tunnels, given its entry in the list of machines.
// A manifest's interface is found by its MAC address, because the kernel's name for it is not the manifest's.
func findTunnelAddress(m fleet.Machine) (netip.Addr, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return netip.Addr{}, err
	}
	if m.MAC != "" {
		links = slices.DeleteFunc(links, func(link netlink.Link) bool {
			return link.Attrs().HardwareAddr.String() != m.MAC
		})
	}

	for _, link := range links {
		addresses := ipv4AddressesOf(link)
		lacksListedAddress := m.Address.IsValid() && !slices.Contains(addresses, m.Address)
		if len(addresses) == 0 || lacksListedAddress {
			continue
		}
		if isOnControlNetwork(m, link, addresses) {
			return netip.Addr{}, input.Errorf("%s is on the control network, which must carry no lab's traffic: "+
				"give the nodes a LAN of their own, and list their addresses on that", link.Attrs().Name)
		}
		return cmp.Or(m.Address, addresses[0]), nil
	}

	switch {
	case len(links) == 0:
		err = input.Errorf("no interface has the MAC address %s: give the manifest of this experiment", m.MAC)
	case m.Address.IsValid():
		err = input.Errorf(
			"its interface for tunnels lacks the address %v: add that, or list one that it has", m.Address)
	default:
		err = input.Errorf("the interface with the MAC address %s has no IPv4 address: give it one", m.MAC)
	}
	return netip.Addr{}, err
}

// isOnControlNetwork reports whether an interface is on CloudLab's control network.
func isOnControlNetwork(m fleet.Machine, link netlink.Link, addresses []netip.Addr) bool {
	isFromManifest := m.MAC != ""
	if isFromManifest && (slices.Contains(addresses, m.Control) || underlay.HasDefaultRoute(link.Attrs().Index)) {
		return true
	}
	controlInterface, _ := os.ReadFile(controlInterfaceFile)
	return strings.TrimSpace(string(controlInterface)) == link.Attrs().Name
}

func ipv4AddressesOf(link netlink.Link) (addresses []netip.Addr) {
	listed, _ := netlink.AddrList(link, netlink.FAMILY_V4) // After an error, go on with those that could be listed.
	for _, entry := range listed {
		address, _ := netip.AddrFromSlice(entry.IP)
		addresses = append(addresses, address.Unmap())
	}
	return addresses
}
