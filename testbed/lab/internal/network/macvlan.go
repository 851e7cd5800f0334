package network

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"

	"volur/dataplane/tap"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

// makeMacvlan makes a port's devices in the fabric namespace, and on them a macvlan that is a host's interface.
//
// The host does not get the lower device itself, because switchd slows the host with that device's qdisc. A macvlan
// hands packets on at almost no cost, and leaves the user an interface of their own for qdiscs and tcpdump.
func (b *builder) makeMacvlan(port plan.Port, index int, hostEnd nodeEnd) error {
	makeLower := b.makeLowerVeth
	if port.Kind == plan.TapToHost {
		makeLower = b.makeLowerTap
	}
	var lower netlink.Link
	err := netns.Do(naming.FabricNamespace(b.plan.Name), func() (err error) {
		// In passthru mode the macvlan gets all frames of its lower device, and that device's MAC address.
		lower, err = makeLower(port, hostEnd.mac)
		return err
	})
	if err != nil {
		return err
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
	attrs.MTU = b.topology.Links[port.Out.Link].MTU
	attrs.Namespace = netlink.NsFd(namespace.Fd())
	if err := b.fabric.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_PASSTHRU}); err != nil {
		return fmt.Errorf("make its interface (needs CONFIG_MACVLAN; or use --host-port xdp --no-back-pressure): %w", err)
	}
	return nil
}

// makeLowerTap makes the TAP of an offloaded port. It runs in the fabric namespace.
func (b *builder) makeLowerTap(port plan.Port, mac net.HardwareAddr) (netlink.Link, error) {
	flags := netlink.TUNTAP_VNET_HDR
	if b.plan.Switchd.Workers > 1 {
		flags |= netlink.TUNTAP_MULTI_QUEUE
	}
	lower, err := addTap(port.Interface, b.topology.Links[port.Out.Link].MTU, flags)
	if err != nil {
		return nil, err
	}
	err = errors.Join(b.fabric.LinkSetHardwareAddr(lower, mac), b.fabric.LinkSetTxQLen(lower, tap.QueueLength))
	if err != nil {
		return nil, fmt.Errorf("set up the TAP device %s: %w", port.Interface, err)
	}
	return lower, nil
}

// makeLowerVeth makes the veth of a port on AF_XDP, and returns its other end. It runs in the fabric namespace.
func (b *builder) makeLowerVeth(port plan.Port, mac net.HardwareAddr) (netlink.Link, error) {
	veth := b.newVeth(port.Out, naming.LowerVeth(port.Out))
	veth.PeerHardwareAddr = mac
	if err := b.addVethInFabric(veth); err != nil {
		return nil, err
	}
	return turnOffloadsOff(veth.PeerName)
}
