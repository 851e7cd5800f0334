package network

import (
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"

	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/topo/graph"
)

// newVeth describes a veth pair whose first end is the port of switchd that sends in direction out.
// Both ends have a queue for each worker.
func (b *builder) newVeth(out graph.Direction, peerName string) *netlink.Veth {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = naming.Interface(out)
	attrs.Flags = net.FlagUp
	attrs.MTU = b.topology.Links[out.Link].MTU
	attrs.NumTxQueues = b.plan.Switchd.Workers
	attrs.NumRxQueues = b.plan.Switchd.Workers

	veth := netlink.NewVeth(attrs)
	veth.PeerName = peerName
	return veth
}

// makeVethBetweenSwitches makes a veth whose ends are both ports.
func (b *builder) makeVethBetweenSwitches(port plan.Port) error {
	if port.Out.Side != 0 {
		return nil // Each end is a port, and the pair is made for the first of them.
	}
	return b.addVethInFabric(b.newVeth(port.Out, naming.Interface(port.Out.Reversed())))
}

// addVethInFabric makes a veth with both ends in the fabric namespace, and brings them up.
func (b *builder) addVethInFabric(veth *netlink.Veth) error {
	err := b.fabric.LinkAdd(veth)
	if err == nil {
		err = b.fabric.LinkSetUp(linkNamed(veth.PeerName))
	}
	if err != nil {
		return fmt.Errorf("make the veth %s (needs CONFIG_VETH): %w", veth.Name, err)
	}
	return nil
}

// A nodeEnd is the end of a veth that lies in the namespace of a host or a Linux router.
type nodeEnd struct {
	namespace string
	name      string
	mac       net.HardwareAddr
}

// makeVethToNode makes a veth from the fabric namespace to a host or a Linux router.
// The end in the fabric namespace sends in direction out, and gets the given interface index.
func (b *builder) makeVethToNode(out graph.Direction, index int, peer nodeEnd) error {
	namespace, err := os.Open(netns.Path(peer.namespace))
	if err != nil {
		return err
	}
	defer namespace.Close()

	veth := b.newVeth(out, peer.name)
	veth.Index = index
	veth.PeerNamespace = netlink.NsFd(namespace.Fd())
	veth.PeerHardwareAddr = peer.mac
	if err := b.fabric.LinkAdd(veth); err != nil {
		return fmt.Errorf("make its veth (needs CONFIG_VETH): %w", err)
	}
	return nil
}

// hostLinkIndex returns the interface index for the device that a host's interface is linked to: the other end
// of its veth, or the device under its macvlan.
//
// If the two have the same index, the kernel takes a second to notice the carrier. So the index is
// chosen above all that the kernel hands out itself: to the loopback, two for each link, the management bridge, and
// devices such as tunl0 and gre0, which each loaded tunnel module puts into every new namespace.
func hostLinkIndex(t *graph.Topology, host int) int {
	const margin = 32
	return loopbackIndex + 2*len(t.Links) + margin + host
}

// routerVethIndex is like hostLinkIndex, for the veth that sends in a direction towards a Linux router.
func routerVethIndex(t *graph.Topology, towardsRouter graph.Direction) int {
	return hostLinkIndex(t, len(t.Hosts)) + towardsRouter.Index()
}

// linkNamed refers to an interface by its name, without asking the kernel about it.
func linkNamed(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}
