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

// linux is a chain of routers in namespaces, as Mininet and containerlab would build it.
// Without RPS they all run on the sender's CPU; with it, what the first host sends moves to the forwarder's.
type linux struct {
	htb, rps bool
}

// A side is a router's interface, its addresses there, and its neighbour's.
type side struct {
	name      string
	own, next graph.Addrs
	// beyond is the host to route that way.
	beyond netip.Addr
}

func (l linux) start(_ context.Context, s *Site) error {
	t := s.Chain
	if l.rps {
		if err := setSysfs(s.Enter, s.In, map[string]string{"queues/rx-0/rps_cpus": cpuMask(s.CPUs)}); err != nil {
			return err
		}
	}
	namespace, in := s.Namespace, s.In
	for sw := range t.Switches {
		back := side{in, t.SwitchAddrs(sw), t.HostAddrs(0), t.HostAddrs(0).V4}
		forth := side{s.Out, t.SwitchAddrs(sw), t.HostAddrs(1), t.HostAddrs(1).V4}
		if sw > 0 {
			back.next = t.SwitchAddrs(sw - 1)
		}
		// The name makes it the lab's, so that it is removed with it.
		next := fmt.Sprintf("%s.router%d", s.Namespace, sw+2)
		if sw+1 < len(t.Switches) {
			forth.name, forth.next = "forth", t.SwitchAddrs(sw+1)
			if err := extend(namespace, next, s.Out, 1000+sw); err != nil {
				return err
			}
		}
		err := netns.Do(namespace, func() error {
			rate := t.Links[0].Shapes[0].Rate
			return errors.Join(netns.Sysctl(map[string]string{"ipv4/ip_forward": "1"}), l.configure(back, rate), l.configure(forth, rate))
		})
		if err != nil {
			return fmt.Errorf("router %d: %w", sw+1, err)
		}
		namespace, in = next, "back"
	}
	return nil
}

// extend makes the next router's namespace, joins it on, and hands it the interface to the far host.
func extend(namespace, next, out string, index int) error {
	if err := netns.Create(next, func() error { return netns.Sysctl(map[string]string{"ipv6/conf/default/disable_ipv6": "1"}) }); err != nil {
		return err
	}
	file, err := os.Open(netns.Path(next))
	if err != nil {
		return err
	}
	defer file.Close()
	return netns.Do(namespace, func() error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.Index = "forth", index
		veth := netlink.NewVeth(attrs)
		veth.PeerName = "back"
		veth.PeerNamespace = netlink.NsFd(file.Fd())
		return errors.Join(netlink.LinkAdd(veth), netlink.LinkSetNsFd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: out}}, int(file.Fd())))
	})
}

func (l linux) configure(s side, rate units.Rate) error {
	link, err := netlink.LinkByName(s.name)
	if err != nil {
		return err
	}
	index := link.Attrs().Index
	ownMAC := s.own.MAC()
	nextMAC := s.next.MAC()
	exactly := func(addr netip.Addr) *net.IPNet { return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(32, 32)} }
	route := &netlink.Route{LinkIndex: index, Dst: exactly(s.beyond), Gw: s.next.V4.AsSlice(), Flags: int(netlink.FLAG_ONLINK)}
	err = errors.Join(
		netlink.LinkSetHardwareAddr(link, ownMAC[:]), netlink.LinkSetUp(link), netlink.AddrAdd(link, &netlink.Addr{IPNet: exactly(s.own.V4)}), netlink.RouteAdd(route),
		netlink.NeighAdd(&netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: s.next.V4.AsSlice(), HardwareAddr: nextMAC[:]}),
	)
	if err != nil || !l.htb {
		return err
	}
	if rate == units.Unlimited {
		return errors.New("HTB needs a rate")
	}
	root := netlink.MakeHandle(1, 0)
	class := netlink.MakeHandle(1, 1)
	qdisc := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: root, Parent: netlink.HANDLE_ROOT})
	qdisc.Defcls = 1
	burst := uint32(rate/8/1000) + 1600 // a millisecond's worth, so that its timer is never the limit
	return errors.Join(netlink.QdiscAdd(qdisc), netlink.ClassAdd(netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: index, Parent: root, Handle: class},
		netlink.HtbClassAttrs{Rate: uint64(rate), Buffer: burst, Cbuffer: burst, Quantum: 1514},
	)))
}
