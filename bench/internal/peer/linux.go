package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"volur/internal/input/units"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// linux is a chain of routers, each in a network namespace, as Mininet and containerlab would build it.
type linux struct {
	// htb shapes every interface to the links' rate.
	htb bool
	// rps moves what the first host sends to the forwarder's CPUs. Without it, all routers run on the sender's CPU.
	rps bool
}

// The names of a router's interfaces to the routers before and after it.
const (
	toPrevious = "back"
	toNext     = "forth"
)

// A routerPort is one of a router's two interfaces.
type routerPort struct {
	name string
	// own has the router's addresses, and neighbour has those of the node at the other end of the link.
	own, neighbour graph.Addrs
	// host is the address that is routed through this port.
	host netip.Addr
}

func (l linux) start(_ context.Context, s *Site) error {
	if l.rps {
		if err := setSysfs(s.Enter, s.In, map[string]string{"queues/rx-0/rps_cpus": cpuMask(s.CPUs)}); err != nil {
			return err
		}
	}

	t := s.Chain
	rate := t.Links[0].Shapes[0].Rate
	sender, receiver := t.HostAddrs(0), t.HostAddrs(1)
	namespace := s.Namespace
	for sw := range t.Switches {
		in := routerPort{name: s.In, own: t.SwitchAddrs(sw), neighbour: sender, host: sender.V4}
		out := routerPort{name: s.Out, own: t.SwitchAddrs(sw), neighbour: receiver, host: receiver.V4}
		if sw > 0 {
			in.name = toPrevious
			in.neighbour = t.SwitchAddrs(sw - 1)
		}
		// A namespace with such a name belongs to the lab, and is removed with it.
		nextNamespace := fmt.Sprintf("%s.router%d", s.Namespace, sw+2)
		if sw+1 < len(t.Switches) {
			out.name = toNext
			out.neighbour = t.SwitchAddrs(sw + 1)
			if err := extendChain(namespace, nextNamespace, s.Out, 1000+sw); err != nil {
				return err
			}
		}

		err := netns.Do(namespace, func() error {
			err := netns.Sysctl(map[string]string{"ipv4/ip_forward": "1"})
			return errors.Join(err, l.configure(in, rate), l.configure(out, rate))
		})
		if err != nil {
			return fmt.Errorf("router %d: %w", sw+1, err)
		}
		namespace = nextNamespace
	}
	return nil
}

// extendChain makes the next router's namespace, joins it to the last one by a veth with the given interface index,
// and moves the interface to the receiving host into it.
func extendChain(namespace, nextNamespace, toReceiver string, index int) error {
	disableIPv6 := func() error { return netns.Sysctl(map[string]string{"ipv6/conf/default/disable_ipv6": "1"}) }
	if err := netns.Create(nextNamespace, disableIPv6); err != nil {
		return err
	}
	next, err := os.Open(netns.Path(nextNamespace))
	if err != nil {
		return err
	}
	defer next.Close()

	attrs := netlink.NewLinkAttrs()
	attrs.Name = toNext
	attrs.Index = index
	veth := netlink.NewVeth(attrs)
	veth.PeerName = toPrevious
	veth.PeerNamespace = netlink.NsFd(next.Fd())
	moved := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: toReceiver}}
	return netns.Do(namespace, func() error {
		return errors.Join(netlink.LinkAdd(veth), netlink.LinkSetNsFd(moved, int(next.Fd())))
	})
}

// configure must be called in the router's namespace.
func (l linux) configure(port routerPort, rate units.Rate) error {
	link, err := netlink.LinkByName(port.name)
	if err != nil {
		return err
	}

	ownMAC := port.own.MAC()
	neighbourMAC := port.neighbour.MAC()
	route := &netlink.Route{
		LinkIndex: link.Attrs().Index,
		Dst:       ipNet(port.host, 32),
		Gw:        port.neighbour.V4.AsSlice(),
		Flags:     int(netlink.FLAG_ONLINK),
	}
	err = errors.Join(
		netlink.LinkSetHardwareAddr(link, ownMAC[:]),
		netlink.LinkSetUp(link),
		netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(port.own.V4, 32)}),
		netlink.RouteAdd(route),
		addNeighbour(link, port.neighbour.V4, neighbourMAC[:]),
	)
	if err != nil || !l.htb {
		return err
	}
	return addHTB(link.Attrs().Index, rate)
}

// addHTB shapes all that the interface with this index sends.
func addHTB(index int, rate units.Rate) error {
	if rate == units.Unlimited {
		return errors.New("HTB needs a rate")
	}
	root := netlink.MakeHandle(1, 0)
	qdisc := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: root, Parent: netlink.HANDLE_ROOT})
	qdisc.Defcls = 1

	// The burst is a millisecond of traffic, so that HTB's timer never limits the rate.
	burst := uint32(rate/8/1000) + 1600
	class := netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: index, Parent: root, Handle: netlink.MakeHandle(1, 1)},
		netlink.HtbClassAttrs{Rate: uint64(rate), Buffer: burst, Cbuffer: burst, Quantum: 1514},
	)
	return errors.Join(netlink.QdiscAdd(qdisc), netlink.ClassAdd(class))
}

// addNeighbour adds a permanent ARP entry.
func addNeighbour(link netlink.Link, addr netip.Addr, mac net.HardwareAddr) error {
	return netlink.NeighAdd(&netlink.Neigh{
		LinkIndex:    link.Attrs().Index,
		State:        netlink.NUD_PERMANENT,
		IP:           addr.AsSlice(),
		HardwareAddr: mac,
	})
}

// ipNet returns an IPv4 address with a prefix length, in netlink's form.
func ipNet(addr netip.Addr, bits int) *net.IPNet {
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(bits, 32)}
}
