package network

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/tap"
	"volur/internal/machine/netns"
	"volur/switchd/hostconfig"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

// makeMacvlan makes a port's devices in the fabric namespace, and on them a macvlan that is a host's interface.
// The device under the macvlan gets the given interface index.
//
// The host does not get the lower device itself, because switchd slows the host with that device's qdisc. A macvlan
// hands packets on at almost no cost, and leaves the user an interface of their own for qdiscs and tcpdump.
func (b *builder) makeMacvlan(port plan.Port, index int, hostEnd nodeEnd) error {
	makeLower := b.makeLowerVeth
	if port.Kind == plan.TapToHost {
		makeLower = b.makeLowerTap
	}
	// In passthru mode the macvlan takes the MAC address of its lower device, so that device gets the host's.
	var lower netlink.Link
	err := netns.Do(naming.FabricNamespace(b.plan.Name), func() (err error) {
		lower, err = makeLower(port, index, hostEnd.mac)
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

	// The kernel must choose the index, since older kernels look for a given one in the fabric namespace.
	attrs := netlink.NewLinkAttrs()
	attrs.Name = hostEnd.name
	attrs.ParentIndex = lower.Attrs().Index
	attrs.MTU = b.topology.Links[port.Out.Link].MTU
	attrs.Namespace = netlink.NsFd(namespace.Fd())
	if err := b.fabric.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_PASSTHRU}); err != nil {
		const needs = "needs CONFIG_MACVLAN; or use --host-port xdp --no-back-pressure"
		return fmt.Errorf("make its interface (%s): %w", needs, err)
	}
	return nil
}

// makeLowerTap makes the TAP of an offloaded port. It runs in the fabric namespace.
func (b *builder) makeLowerTap(port plan.Port, index int, mac net.HardwareAddr) (netlink.Link, error) {
	flags := uint16(unix.IFF_VNET_HDR)
	if b.plan.Switchd.Workers > 1 {
		flags |= unix.IFF_MULTI_QUEUE
	}
	lower, err := addTap(port.Interface, index, b.topology.Links[port.Out.Link].MTU, flags)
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
func (b *builder) makeLowerVeth(port plan.Port, index int, mac net.HardwareAddr) (netlink.Link, error) {
	// Only a veth's first end can be given an index, so the port is the peer here.
	veth := b.newVeth(port.Out, port.Interface)
	veth.Name = naming.LowerVeth(port.Out)
	veth.Index = index
	veth.HardwareAddr = mac
	if err := b.addVethInFabric(veth); err != nil {
		return nil, err
	}
	return veth, hostconfig.TurnOffloadsOff(veth.Name)
}
