package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/topo/graph"
	"volur/topo/routing"
)

const loopbackIndex = 1

var loopback = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}}

// fabricSettings keep the kernel from sending anything on the switches' interfaces.
var fabricSettings = map[string]string{"ipv6/conf/all/disable_ipv6": "1", "ipv6/conf/default/disable_ipv6": "1"}

// wireUp makes the namespaces and the veths between them.
func (p *Plan) wireUp(ctx context.Context) error {
	if err := netns.Prepare(); err != nil {
		return err
	}
	var fabric *netlink.Handle
	err := netns.Create(fabricNamespace(p.name), func() (err error) {
		fabric, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		// The daemons talk over this loopback, which is the lab's management network.
		err = errors.Join(netns.Sysctl(fabricSettings), fabric.LinkSetUp(loopback))
		if err == nil && p.spread == nil && p.taps() != nil {
			err = makeManagementBridge()
		}
		return err
	})
	if fabric != nil {
		defer fabric.Close()
	}
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(4, runtime.NumCPU())) // more would only wait for the kernel's one lock
	routes := routing.New(p.config.Topology)
	for sw := range p.config.Routers {
		group.Go(func() error { return p.makeRouter(fabric, routes, sw) })
	}
	for _, port := range p.config.Ports {
		group.Go(func() error {
			link := &p.config.Topology.Links[port.Out.Link]
			switch peer := link.Ends[1-port.Out.Side]; {
			case ctx.Err() != nil:
				return ctx.Err()
			case p.isRouter(peer.Node):
			case link.Interfaces[port.Out.Side] == graph.Tap:
				return p.makeTap(port.Out)
			case link.Interfaces[port.Out.Side] != "":
				return borrowNIC(p.name, port.Interface)
			case peer.IsHost:
				return p.makeHost(fabric, peer.Index, port.Out)
			case port.Out.Side == 0:
				return p.joinSwitches(fabric, port.Out)
			}
			return nil
		})
	}
	return group.Wait()
}

func (p *Plan) veth(out graph.Direction, peerName string) *netlink.Veth {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Flags = InterfaceOf(out), net.FlagUp
	attrs.MTU = p.config.Topology.Links[out.Link].MTU
	attrs.NumTxQueues = p.config.Workers
	attrs.NumRxQueues = p.config.Workers
	veth := netlink.NewVeth(attrs)
	veth.PeerName = peerName
	return veth
}

func (p *Plan) joinSwitches(fabric *netlink.Handle, out graph.Direction) error {
	veth := p.veth(out, InterfaceOf(out.Reversed()))
	err := fabric.LinkAdd(veth)
	if err == nil {
		err = fabric.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: veth.PeerName}})
	}
	if err != nil {
		return fmt.Errorf("make the veth %s (needs CONFIG_VETH): %w", veth.Name, err)
	}
	return nil
}
