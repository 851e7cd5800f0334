package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/ethtool"
	"volur/internal/netns"
	"volur/internal/topo/graph"
)

const loopbackIndex = 1

// fabricSettings keep the kernel from sending anything on the switches' interfaces.
var fabricSettings = map[string]string{"ipv6/conf/all/disable_ipv6": "1", "ipv6/conf/default/disable_ipv6": "1"}

var hostSettings = map[string]string{
	// Addresses work at once, and an idle host is silent.
	"ipv6/conf/default/disable_ipv6": "0", "ipv6/conf/default/accept_dad": "0", "ipv6/conf/default/accept_ra": "0",
	// A label that the kernel draws at random would make the path of an IPv6 flow unknown.
	"ipv6/auto_flowlabels": "0",
	// The last hop of every trace is answered.
	"ipv4/icmp_ratemask": "0", "ipv6/icmp/ratemask": "\n",
	// A veth's ring has 256 slots, and TCP would otherwise overflow it in one burst.
	"ipv4/tcp_limit_output_bytes": "196608",
	// One run does not learn from the last.
	"ipv4/tcp_no_metrics_save": "1",
}

// wireUp makes the namespaces and the veths between them.
func (p *Plan) wireUp(ctx context.Context) error {
	if err := netns.Prepare(); err != nil {
		return err
	}
	var fabric *netlink.Handle
	err := netns.Create(fabricNamespace(p.name), func() (err error) {
		if fabric, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return netns.Sysctl(fabricSettings)
	})
	if fabric != nil {
		defer fabric.Close()
	}
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(4, runtime.NumCPU())) // more would only wait for the kernel's one lock
	for _, port := range p.config.Ports {
		group.Go(func() error {
			switch peer := p.config.Topology.Links[port.Out.Link].Ends[1-port.Out.Side]; {
			case ctx.Err() != nil:
				return ctx.Err()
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
	attrs.MTU, attrs.NumTxQueues, attrs.NumRxQueues = p.config.Topology.Links[out.Link].MTU, p.config.Workers, p.config.Workers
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

func (p *Plan) makeHost(fabric *netlink.Handle, host int, towardsHost graph.Direction) error {
	t := p.config.Topology
	namespace := hostNamespace(p.name, t.Hosts[host].Name)
	err := netns.Create(namespace, func() error {
		file, err := os.Open(netns.Path(namespace))
		if err != nil {
			return err
		}
		defer file.Close()
		if err := netns.Sysctl(hostSettings); err != nil {
			return err
		}
		veth, mac := p.veth(towardsHost, hostInterface), t.HostAddrs(host).MAC()
		veth.PeerNamespace, veth.PeerHardwareAddr = netlink.NsFd(file.Fd()), mac[:]
		// If both ends had the same index, the kernel would take a second to notice the carrier.
		// This one is above all that the kernel gives out.
		veth.Index = loopbackIndex + 2*len(t.Links) + 1 + host
		if err := fabric.LinkAdd(veth); err != nil {
			return fmt.Errorf("make its veth (needs CONFIG_VETH): %w", err)
		}
		return configureHost(t.HostSubnets(host), t.SwitchAddrs(t.Hosts[host].Switch))
	})
	if err != nil {
		return fmt.Errorf("host %s: %w", t.Hosts[host].Name, err)
	}
	return nil
}

// configureHost works in the calling thread's namespace.
func configureHost(subnets []netip.Prefix, gateway graph.Addrs) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	index, err := tool.Index(hostInterface)
	if err != nil {
		return err
	}
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
	err = errors.Join(
		tool.SetOffloads(hostInterface, false), handle.LinkSetUp(link),
		handle.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}}),
	)
	for _, subnet := range subnets {
		if err == nil {
			err = addSubnet(handle, link, subnet, gateway.Of(subnet.Addr().Is6()))
		}
	}
	return err
}

func addSubnet(handle *netlink.Handle, link netlink.Link, subnet netip.Prefix, gateway netip.Addr) error {
	own := subnet.Addr()
	err := handle.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: own.AsSlice(), Mask: net.CIDRMask(subnet.Bits(), own.BitLen())}, Flags: unix.IFA_F_NODAD})
	if errors.Is(err, unix.EOPNOTSUPP) && own.Is6() {
		return nil // the kernel was booted without IPv6, which doctor reports
	}
	if err == nil {
		err = handle.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: gateway.AsSlice()})
	}
	if err != nil {
		return fmt.Errorf("give it %v: %w", subnet, err)
	}
	return nil
}
