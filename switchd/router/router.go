// Package router sets up a network namespace as a Linux router that is one switch of a topology. Every function acts
// on the calling thread's namespace.
//
// This package is not part of Volur's public API, and may change in any release.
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

// bridgeName names the bridge that joins a router's hosts.
const bridgeName = "rack"

// gateway6 is the IPv6 address of every neighbouring switch. It is link-local, and so needs no route of its own.
var gateway6 = netip.MustParseAddr("fe80::1")

// Interface returns the name of a port's interface.
func Interface(port int) string { return fmt.Sprint("eth", port+1) }

// FieldBits has the bit of each header field in the sysctl fib_multipath_hash_fields.
var FieldBits = map[forward.Fields]int{
	forward.FieldSrc:     0x1,
	forward.FieldDst:     0x2,
	forward.FieldProto:   0x4,
	forward.FieldSrcPort: 0x10,
	forward.FieldDstPort: 0x20,
}

// externalRoutingSysctls are for a router whose routes a daemon sets.
var externalRoutingSysctls = map[string]string{
	// A next hop without a carrier leaves its group at once, as in Volur's switches.
	"ipv4/conf/default/ignore_routes_with_linkdown": "1",
	"ipv6/conf/default/ignore_routes_with_linkdown": "1",
	// An interface that is shut down and brought back still has its addresses.
	"ipv6/conf/default/keep_addr_on_down": "1",
	// The link-local address follows from the MAC address, so the neighbours know it.
	"ipv6/conf/default/addr_gen_mode": "0",
}

// Prepare turns forwarding on and sets the ECMP hash. It must be called before the interfaces are made, as they take
// their settings from the defaults that it sets.
func Prepare(forwarding graph.Forwarding) error {
	err := netns.Sysctl(map[string]string{
		"ipv4/ip_forward":                  "1",
		"ipv4/conf/all/rp_filter":          "0",
		"ipv4/conf/default/rp_filter":      "0",
		"ipv4/conf/all/send_redirects":     "0",
		"ipv4/conf/default/send_redirects": "0",

		"ipv6/conf/all/forwarding":       "1",
		"ipv6/conf/default/disable_ipv6": "0",
		"ipv6/conf/default/accept_dad":   "0",
		"ipv6/fib_multipath_hash_policy": "1",

		// With these, traceroute names the link that a packet came in by, and shows no gaps.
		"ipv4/icmp_errors_use_inbound_ifaddr": "1",
		"ipv4/icmp_ratemask":                  "0",
		"ipv6/icmp/ratemask":                  "\n",
	})
	if forwarding.ExternalRouting {
		err = errors.Join(err, netns.Sysctl(externalRoutingSysctls))
	}
	return errors.Join(err, setHash(forwarding.Hash))
}

func setHash(hash forward.Hash) (err error) {
	fields := 0
	for field, bit := range FieldBits {
		if hash.Fields&field != 0 {
			fields |= bit
		}
	}

	for _, setting := range []struct{ name, value string }{
		{"ipv4/fib_multipath_hash_fields", fmt.Sprint(fields)},
		{"ipv4/fib_multipath_hash_policy", "3"}, // Hash the chosen fields.
		{"ipv4/fib_multipath_hash_seed", fmt.Sprint(hash.Seed)},
	} {
		setErr := netns.Sysctl(map[string]string{setting.name: setting.value})
		// An older kernel lacks some of these. The agent then reports the router as unpredictable, and says why.
		isUnsupported := errors.Is(setErr, fs.ErrNotExist) || errors.Is(setErr, unix.EINVAL)
		if !isUnsupported {
			err = errors.Join(err, setErr)
		}
	}
	return err
}

// Configure brings up the ports' interfaces, bridges the ones to hosts, and gives the others their addresses and
// neighbours. The interfaces must exist already, with the switch's MAC address.
func Configure(t *graph.Topology, sw int) error {
	mac := t.SwitchAddrs(sw).MAC()
	bridge := &netlink.Bridge{
		LinkAttrs:         netlink.LinkAttrs{Name: bridgeName, Flags: net.FlagUp, HardwareAddr: mac[:]},
		MulticastSnooping: new(false),
	}
	if err := netlink.LinkAdd(bridge); err != nil {
		return fmt.Errorf("make a bridge (needs CONFIG_BRIDGE): %w", err)
	}
	loopback, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	own := t.SwitchAddrs(sw)
	err = errors.Join(netlink.LinkSetUp(loopback), addAddrs(bridge, own, 32-t.BlockBits(), 64))
	if t.Switches[sw].ExternalRouting {
		// Daemons take their router ID from here. The bridge has no carrier unless a host does.
		err = errors.Join(err, addAddrs(loopback, own, 32, 128))
	}
	if err != nil {
		return err
	}

	for port := range t.Switches[sw].Ports {
		if err := configurePort(t, sw, port, bridge); err != nil {
			return err
		}
	}
	return nil
}

func configurePort(t *graph.Topology, sw, port int, bridge *netlink.Bridge) error {
	link, err := netlink.LinkByName(Interface(port))
	if err != nil {
		return err
	}
	err = netlink.LinkSetUp(link)
	peer := t.Switches[sw].Ports[port].Peer
	if peer.IsHost {
		return errors.Join(err, netlink.LinkSetMaster(link, bridge))
	}

	err = errors.Join(err, SetNeighbours(t, sw, port))
	if t.Switches[sw].ExternalRouting {
		return errors.Join(err, addPointToPointAddrs(link, t.PortAddrs(sw, port), t.PortAddrs(peer.Index, peer.Port)))
	}
	return errors.Join(err, addAddrs(link, t.PortAddrs(sw, port), 32, 128))
}

// SetNeighbours gives a port that leads to a switch a permanent neighbour entry for each address of that switch that
// can be a next hop. Volur's switches answer no ARP or NDP on such links. Also, the kernel passes over a next-hop
// object whose neighbour does not answer, and so would route round a silent fault unannounced.
func SetNeighbours(t *graph.Topology, sw, port int) error {
	peer := t.Switches[sw].Ports[port].Peer
	if peer.IsHost {
		return nil
	}
	link, err := netlink.LinkByName(Interface(port))
	if err != nil {
		return err
	}

	peerMAC := t.SwitchAddrs(peer.Index).MAC()
	peerAddrs := t.PortAddrs(peer.Index, peer.Port)
	nextHops := []netip.Addr{peerAddrs.V4, gateway6}
	if t.Switches[sw].ExternalRouting {
		nextHops = append(nextHops, peerAddrs.V6, linkLocal(peerMAC))
	}
	for _, addr := range nextHops {
		neighbour := &netlink.Neigh{
			LinkIndex:    link.Attrs().Index,
			State:        netlink.NUD_PERMANENT,
			IP:           addr.AsSlice(),
			HardwareAddr: peerMAC[:],
		}
		err = errors.Join(err, netlink.NeighSet(neighbour))
	}
	return err
}

// linkLocal returns the IPv6 address that an interface forms from its MAC address (RFC 4291, appendix A).
func linkLocal(mac [6]byte) netip.Addr {
	const universalBit = 0x02
	return netip.AddrFrom16([16]byte{
		0xfe, 0x80, 8: mac[0] ^ universalBit, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5],
	})
}

// addPointToPointAddrs gives an interface its addresses, and makes those of the far end directly connected. The two
// ends share no subnet, and a daemon takes only a connected address for a neighbour.
func addPointToPointAddrs(link netlink.Link, own, peer graph.Addrs) (err error) {
	for family, prefix := range own.Exact() {
		addr := &netlink.Addr{IPNet: ipNet(prefix), Peer: ipNet(peer.Exact()[family]), Flags: unix.IFA_F_NODAD}
		err = errors.Join(err, netlink.AddrAdd(link, addr))
	}
	return err
}

// addAddrs gives an interface an IPv4 and an IPv6 address, with prefixes of the given lengths.
func addAddrs(link netlink.Link, addrs graph.Addrs, bits4, bits6 int) error {
	v4 := &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(addrs.V4, bits4))}
	v6 := &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(addrs.V6, bits6)), Flags: unix.IFA_F_NODAD}
	return errors.Join(netlink.AddrAdd(link, v4), netlink.AddrAdd(link, v6))
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
