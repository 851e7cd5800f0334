// Package router makes a network namespace into a switch of a topology that Linux forwards for. All of it works in the calling thread's namespace.
package router

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/topo/forward"
	"volur/topo/graph"
)

// rack is the bridge of a switch's hosts.
const rack = "rack"

// gateway6 is every neighbour's IPv6 address, since a link-local one needs no route of its own.
var gateway6 = netip.MustParseAddr("fe80::1")

// Interface names that of a port.
func Interface(port int) string { return fmt.Sprint("eth", port+1) }

// FieldBits has the bit of each field in fib_multipath_hash_fields.
var FieldBits = map[forward.Fields]int{forward.FieldSrc: 0x1, forward.FieldDst: 0x2, forward.FieldProto: 0x4, forward.FieldSrcPort: 0x10, forward.FieldDstPort: 0x20}

// Prepare comes before there are interfaces, which take their settings from it.
func Prepare(hash forward.Hash) error {
	fields := 0
	for field, bit := range FieldBits {
		if hash.Fields&field != 0 {
			fields |= bit
		}
	}
	err := netns.Sysctl(map[string]string{
		"ipv4/ip_forward": "1", "ipv6/conf/all/forwarding": "1", "ipv6/conf/default/disable_ipv6": "0", "ipv6/conf/default/accept_dad": "0",
		"ipv4/conf/all/rp_filter": "0", "ipv4/conf/default/rp_filter": "0", "ipv4/conf/all/send_redirects": "0", "ipv4/conf/default/send_redirects": "0",
		// Traceroute names the link that a packet came in by, and has no gaps.
		"ipv4/icmp_errors_use_inbound_ifaddr": "1", "ipv4/icmp_ratemask": "0", "ipv6/icmp/ratemask": "\n",
		"ipv6/fib_multipath_hash_policy": "1",
	})
	for _, setting := range [][2]string{{"fields", fmt.Sprint(fields)}, {"policy", "3"}, {"seed", fmt.Sprint(hash.Seed)}} {
		// An older kernel lacks some, and the agent then says what that costs.
		if failed := netns.Sysctl(map[string]string{"ipv4/fib_multipath_hash_" + setting[0]: setting[1]}); !errors.Is(failed, fs.ErrNotExist) && !errors.Is(failed, unix.EINVAL) {
			err = errors.Join(err, failed)
		}
	}
	return err
}

// Configure gives the ports' interfaces, which have the switch's MAC address, their addresses and neighbours.
func Configure(t *graph.Topology, sw int) error {
	own := t.SwitchAddrs(sw).MAC()
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: rack, Flags: net.FlagUp, HardwareAddr: own[:]}, MulticastSnooping: new(false)}
	if err := netlink.LinkAdd(bridge); err != nil {
		return fmt.Errorf("make a bridge (needs CONFIG_BRIDGE): %w", err)
	}
	err := errors.Join(netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}), addAddrs(bridge, t.SwitchAddrs(sw), 32-t.BlockBits(), 64))
	for index, port := range t.Switches[sw].Ports {
		link, linkErr := netlink.LinkByName(Interface(index))
		err = errors.Join(err, linkErr)
		if err != nil {
			return err
		} else if err = netlink.LinkSetUp(link); port.Peer.IsHost {
			err = errors.Join(err, netlink.LinkSetMaster(link, bridge))
			continue
		}
		// Volur's switches answer no ARP between them.
		mac := t.SwitchAddrs(port.Peer.Index).MAC()
		for _, addr := range []netip.Addr{t.PortAddrs(port.Peer.Index, port.Peer.Port).V4, gateway6} {
			err = errors.Join(err, netlink.NeighAdd(&netlink.Neigh{LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: addr.AsSlice(), HardwareAddr: mac[:]}))
		}
		err = errors.Join(err, addAddrs(link, t.PortAddrs(sw, index), 32, 128))
	}
	return err
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

func addAddrs(link netlink.Link, addrs graph.Addrs, bits4, bits6 int) error {
	return errors.Join(netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(addrs.V4, bits4))}),
		netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(addrs.V6, bits6)), Flags: unix.IFA_F_NODAD}))
}
