package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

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
		veth := p.veth(towardsHost, hostInterface)
		mac := t.HostAddrs(host).MAC()
		veth.PeerNamespace = netlink.NsFd(file.Fd())
		veth.PeerHardwareAddr = mac[:]
		veth.Index = hostVethIndex(t, host)
		if err := fabric.LinkAdd(veth); err != nil {
			return fmt.Errorf("make its veth (needs CONFIG_VETH): %w", err)
		}
		return p.configureHost(t.HostSubnets(host), t.SwitchAddrs(t.Hosts[host].Switch))
	})
	if err != nil {
		return fmt.Errorf("host %s: %w", t.Hosts[host].Name, err)
	}
	return nil
}

// hostVethIndex is above all that the kernel gives out. If both ends of a veth had the same, it would take a second to notice the carrier.
func hostVethIndex(t *graph.Topology, host int) int { return loopbackIndex + 2*len(t.Links) + 3 + host }

// configureHost works in the calling thread's namespace.
func (p *Plan) configureHost(subnets []netip.Prefix, gateway graph.Addrs) error {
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
	metrics := timersAt(p.config.Scale)
	metrics.Congctl, err = p.setCongestion()
	err = errors.Join(err, tool.SetOffloads(hostInterface, false), handle.LinkSetUp(link), handle.LinkSetUp(loopback))
	for _, subnet := range subnets {
		if err == nil {
			err = addSubnet(handle, link, subnet, gateway.Of(subnet.Addr().Is6()), metrics)
		}
	}
	return err
}

// timersAt returns a route that keeps TCP's shortest timeout at a millisecond of the model's time or more.
// Below that, queues that merely fill would time connections out.
func timersAt(scale int) netlink.Route {
	const linuxMilliseconds, mostMilliseconds = 200, 60_000
	if scale <= linuxMilliseconds {
		return netlink.Route{}
	}
	return netlink.Route{RtoMin: min(scale, mostMilliseconds), RtoMinLock: true}
}

// setCongestion makes a congestion control the namespace's default. The kernel allows that only for
// those that any user may choose; another is returned, to be set on the routes.
func (p *Plan) setCongestion() (forRoutes string, err error) {
	if p.congestion == "" {
		return "", nil
	}
	set := func() error { return netns.Sysctl(map[string]string{"ipv4/tcp_congestion_control": p.congestion}) }
	err = set()
	for tries := 0; errors.Is(err, unix.ENOENT) && tries < 10; tries++ { // another lab had provided it, and has let go
		err = p.provideCongestion()
		if err == nil {
			err = set()
		}
	}
	if errors.Is(err, unix.EPERM) {
		return p.congestion, nil
	}
	return "", err
}

func addSubnet(handle *netlink.Handle, link netlink.Link, subnet netip.Prefix, gateway netip.Addr, metrics netlink.Route) error {
	own := subnet.Addr()
	mask := net.CIDRMask(subnet.Bits(), subnet.Addr().BitLen())
	err := handle.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: own.AsSlice(), Mask: mask}, Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE})
	if errors.Is(err, unix.EOPNOTSUPP) && own.Is6() {
		return nil // the kernel was booted without IPv6, which doctor reports
	}
	rack, beyond := metrics, metrics
	rack.Dst = &net.IPNet{IP: subnet.Masked().Addr().AsSlice(), Mask: mask}
	rack.Scope = netlink.SCOPE_LINK
	beyond.Gw = gateway.AsSlice()
	for _, route := range []netlink.Route{rack, beyond} {
		route.LinkIndex = link.Attrs().Index
		if err == nil {
			err = handle.RouteAdd(&route)
		}
	}
	if err != nil {
		return fmt.Errorf("give it %v: %w", subnet, err)
	}
	return nil
}
