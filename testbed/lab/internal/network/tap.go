package network

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"

	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/topo/graph"
)

// managementBridge is the name of the bridge on which virtual machines reach the lab's daemons.
const managementBridge = "management"

// makeManagementBridge runs in the fabric namespace.
func makeManagementBridge() error {
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{
		Name:         managementBridge,
		Flags:        net.FlagUp,
		HardwareAddr: net.HardwareAddr{2, 0, 169, 254, 76, 1}, // The last four bytes are the IP address.
	}}
	if err := netlink.LinkAdd(bridge); err != nil {
		return fmt.Errorf("make the management bridge (needs CONFIG_BRIDGE): %w", err)
	}
	return netlink.AddrAdd(bridge, &netlink.Addr{IPNet: ipNet(plan.ManagementPrefix)})
}

// makeTaps makes the TAP device of a port, and a second one on the management bridge if the lab has that.
func (b *builder) makeTaps(port plan.Port) error {
	return netns.Do(naming.FabricNamespace(b.plan.Name), func() error {
		if _, err := addTap(port.Interface, b.topology.Links[port.Out.Link].MTU, 0); err != nil {
			return err
		}
		if !b.plan.HasManagementBridge() {
			return nil
		}

		bridge, err := netlink.LinkByName(managementBridge)
		if err != nil {
			return err
		}
		tap, err := addTap(naming.ManagementTap(port.Out), graph.DefaultLink().MTU, 0)
		if err != nil {
			return err
		}
		return netlink.LinkSetMaster(tap, bridge)
	})
}

// addTap makes a TAP device in the calling thread's namespace, and brings it up.
func addTap(name string, mtu int, flags netlink.TuntapFlag) (netlink.Link, error) {
	tap := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: name},
		Mode:      netlink.TUNTAP_MODE_TAP,
		Flags:     netlink.TUNTAP_NO_PI | flags,
	}
	if err := netlink.LinkAdd(tap); err != nil {
		return nil, fmt.Errorf("make the TAP device %s (needs /dev/net/tun): %w", name, err)
	}
	for _, file := range tap.Fds {
		_ = file.Close() // The device is persistent, so it outlives its files.
	}
	return tap, errors.Join(netlink.LinkSetMTU(tap, mtu), netlink.LinkSetUp(tap))
}
