package peer

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"

	"volur/dataplane/packet"
	"volur/switchd"
	"volur/switchd/underlay"
	"volur/topo/graph"
)

// UnderlayMTU is that of the interfaces of a forwarder that is tunnelled.
const UnderlayMTU = 1600

// tunnelEnds returns the underlay's addresses between the forwarder and one of the two hosts. They are of RFC 2544's range.
func tunnelEnds(host int) (forwarders, hosts netip.Addr) {
	return netip.AddrFrom4([4]byte{198, 18, byte(host), 1}), netip.AddrFrom4([4]byte{198, 18, byte(host), 2})
}

// startTunnelled has both hosts behind tunnels, so that a hop unwraps a frame and wraps it again.
func startTunnelled(encapsulation underlay.Encapsulation) func(context.Context, *Site) error {
	return func(ctx context.Context, s *Site) error {
		config := s.switchdConfig()
		config.Topology = s.Chain.WithMTUUpTo(graph.DefaultLink().MTU)
		config.Encapsulation = encapsulation
		for host, name := range []string{s.In, s.Out} {
			own, remote := tunnelEnds(host)
			config.Tunnels = append(config.Tunnels, switchd.Tunnel{Out: s.Chain.TowardsHost(host), Remote: remote})
			hostMAC := s.Chain.HostAddrs(host).MAC()
			var ownMAC net.HardwareAddr
			if err := s.Enter(func() (err error) {
				ownMAC, err = addUnderlay(name, own, remote, hostMAC[:])
				return err
			}); err != nil {
				return err
			}
			if host == 0 {
				outer := packet.NewOuter(packet.Envelope{DstMAC: packet.MACOf([6]byte(ownMAC)), SrcMAC: packet.MACOf(hostMAC), Src: remote, Dst: own, TTL: 64}, 0, encapsulation == underlay.UDP)
				s.Outer = &outer
			}
		}
		return s.startSwitchd(ctx, config)
	}
}

// addUnderlay gives an interface an address and a neighbour, which as the tester's would answer no ARP.
func addUnderlay(name string, own, remote netip.Addr, remoteMAC net.HardwareAddr) (net.HardwareAddr, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	return link.Attrs().HardwareAddr, errors.Join(
		netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: own.AsSlice(), Mask: net.CIDRMask(24, 32)}}),
		netlink.NeighAdd(&netlink.Neigh{LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: remote.AsSlice(), HardwareAddr: remoteMAC}),
	)
}
