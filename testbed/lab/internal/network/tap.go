package network

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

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
		if _, err := addTap(port.Interface, 0, b.topology.Links[port.Out.Link].MTU, 0); err != nil {
			return err
		}
		if !b.plan.HasManagementBridge() {
			return nil
		}

		bridge, err := netlink.LinkByName(managementBridge)
		if err != nil {
			return err
		}
		tap, err := addTap(naming.ManagementTap(port.Out), 0, graph.DefaultLink().MTU, 0)
		if err != nil {
			return err
		}
		return netlink.LinkSetMaster(tap, bridge)
	})
}

// addTap makes a TAP device in the calling thread's namespace, and brings it up. An index of 0 lets the kernel choose
// the interface index. Package netlink has no way to set that for a TAP.
func addTap(name string, index, mtu int, flags uint16) (netlink.Link, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_TUN_EXCL | flags)

	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err == nil {
		err = errors.Join(
			unix.IoctlSetPointerInt(fd, unix.TUNSETIFINDEX, index),
			unix.IoctlIfreq(fd, unix.TUNSETIFF, request),
			unix.IoctlSetInt(fd, unix.TUNSETPERSIST, 1), // The device then outlives the file.
			unix.Close(fd),
		)
	}
	if err != nil {
		return nil, fmt.Errorf("make the TAP device %s (needs /dev/net/tun): %w", name, err)
	}

	tap, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	return tap, errors.Join(netlink.LinkSetMTU(tap, mtu), netlink.LinkSetUp(tap))
}
