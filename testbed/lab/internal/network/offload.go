package network

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"

	"volur/dataplane/tap"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

// makeOffloadedLink makes a TAP in the fabric namespace, and a macvlan on it that is a host's interface.
//
// The host does not get the TAP itself, because the TAP's qdisc must stay as switchd needs it. A macvlan hands packets
// to its lower device at almost no cost, and leaves the user an interface of their own for qdiscs and tcpdump.
func (b *builder) makeOffloadedLink(port plan.Port, index int, hostEnd nodeEnd) error {
	mtu := b.topology.Links[port.Out.Link].MTU
	flags := netlink.TUNTAP_VNET_HDR
	if b.plan.Switchd.Workers > 1 {
		flags |= netlink.TUNTAP_MULTI_QUEUE
	}

	var lower netlink.Link
	err := netns.Do(naming.FabricNamespace(b.plan.Name), func() (err error) {
		lower, err = addTap(port.Interface, mtu, flags)
		return err
	})
	if err != nil {
		return err
	}
	// In passthru mode the macvlan gets all frames of its lower device, and that device's MAC address.
	err = errors.Join(b.fabric.LinkSetHardwareAddr(lower, hostEnd.mac), b.fabric.LinkSetTxQLen(lower, tap.QueueLength))
	if err != nil {
		return fmt.Errorf("set up the TAP device %s: %w", port.Interface, err)
	}

	namespace, err := os.Open(netns.Path(hostEnd.namespace))
	if err != nil {
		return err
	}
	defer namespace.Close()

	attrs := netlink.NewLinkAttrs()
	attrs.Name = hostEnd.name
	attrs.Index = index
	attrs.ParentIndex = lower.Attrs().Index
	attrs.MTU = mtu
	attrs.Namespace = netlink.NsFd(namespace.Fd())
	if err := b.fabric.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_PASSTHRU}); err != nil {
		return fmt.Errorf("make its interface (needs CONFIG_MACVLAN; or use --host-port xdp): %w", err)
	}
	return nil
}
