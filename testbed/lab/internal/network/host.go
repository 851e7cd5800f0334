package network

import (
	"fmt"
	"math"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/switchd/hostconfig"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

var hostSysctls = map[string]string{
	// IPv6 addresses work at once, and an idle host sends nothing.
	"ipv6/conf/default/disable_ipv6": "0",
	"ipv6/conf/default/accept_dad":   "0",
	"ipv6/conf/default/accept_ra":    "0",
	// A flow label that the kernel draws at random would make the path of an IPv6 flow unpredictable.
	"ipv6/auto_flowlabels": "0",
	// ICMP errors have no rate limit, so the last hop of every traceroute answers.
	"ipv4/icmp_ratemask": "0",
	"ipv6/icmp/ratemask": "\n",
	// A veth's ring has 256 slots, which TCP would otherwise overflow in one burst.
	"ipv4/tcp_limit_output_bytes": "196608",
	// A connection does not start from what earlier connections have measured.
	"ipv4/tcp_no_metrics_save": "1",
}

// burstSysctls keep TCP's bursts as large as they are at full rate. Linux halves the largest burst for every 512 µs of
// a connection's round trip, and that time must grow with the scale.
func burstSysctls(scale int) map[string]string {
	const log2Of512 = 9
	return map[string]string{"ipv4/tcp_tso_rtt_log": fmt.Sprint(log2Of512 + math.Round(math.Log2(float64(scale))))}
}

// makeHost makes the host that a port leads to: its namespace, its links, and then its addresses and routes.
func (b *builder) makeHost(port plan.Port) error {
	host := b.topology.Links[port.Out.Link].Ends[1-port.Out.Side].Index
	if b.topology.Whole(host) != host {
		return nil // A further interface is made with its host.
	}
	name := b.topology.Hosts[host].Name
	namespace := naming.NodeNamespace(b.plan.Name, name)

	err := netns.Create(namespace, func() error {
		if err := netns.Sysctl(hostSysctls); err != nil {
			return err
		}
		_ = netns.Sysctl(burstSysctls(b.plan.Switchd.Scale)) // Before Linux 5.18, bursts do not depend on the RTT.
		return b.configureHost(host, namespace)
	})
	if err != nil {
		return fmt.Errorf("host %s: %w", name, err)
	}
	return nil
}

// attachHost makes one interface of a host, and joins it to its port. It runs in the host's namespace.
// This is the one place that knows what kind of device a host's interface is.
func (b *builder) attachHost(host int, namespace string, port plan.Port) error {
	mac := b.topology.HostAddrs(host).MAC()
	hostEnd := nodeEnd{namespace: namespace, name: b.topology.Hosts[host].InterfaceName(), mac: mac[:]}
	index := hostLinkIndex(b.topology, host)
	if port.Kind != plan.VethToHost {
		return b.makeMacvlan(port, index, hostEnd)
	}
	if err := b.makeVethToNode(port.Out, index, hostEnd); err != nil {
		return err
	}
	return hostconfig.TurnOffloadsOff(hostEnd.name)
}

// configureHost gives a host its interfaces, addresses and routes. It runs in the host's namespace.
func (b *builder) configureHost(host int, namespace string) error {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer handle.Close()

	congestion, err := b.congestion.setAsDefault()
	if err != nil {
		return err
	}
	if err := handle.LinkSetUp(loopback); err != nil {
		return err
	}
	for _, entry := range b.topology.InterfacesOf(host) {
		link, err := b.makeInterface(handle, entry, namespace)
		if err != nil {
			return err
		}
		settings := hostconfig.SettingsOf(b.topology, entry, b.plan.Switchd.Scale, congestion)
		if err := settings.Configure(handle, link); err != nil {
			return err
		}
	}
	if err := hostconfig.SeparateLinks(handle, b.topology, host); err != nil {
		return err
	}
	return hostconfig.ConfigureMPTCP(b.topology, host)
}

// makeInterface makes the interface for an entry of the topology's hosts, and brings it up.
func (b *builder) makeInterface(handle *netlink.Handle, host int, namespace string) (netlink.Link, error) {
	port := b.ports[b.topology.TowardsHost(host)]
	if err := b.attachHost(host, namespace, port); err != nil {
		return nil, err
	}
	link, err := handle.LinkByName(b.topology.Hosts[host].InterfaceName())
	if err != nil {
		return nil, err
	}
	if size := b.plan.MaxBurstSize(port.Out.Reversed()); size > 0 {
		if err := handle.LinkSetGSOMaxSize(link, size); err != nil {
			return nil, fmt.Errorf("limit its bursts: %w", err)
		}
	}
	return link, handle.LinkSetUp(link)
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
