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

// UnderlayMTU is the MTU of a tunnelled forwarder's interfaces.
const UnderlayMTU = 1600

// tunnelEnds returns the underlay addresses of the tunnel between the forwarder and one of the two hosts. They are in
// the range that RFC 2544 reserves for benchmarks.
func tunnelEnds(host int) (forwarderAddr, hostAddr netip.Addr) {
	return netip.AddrFrom4([4]byte{198, 18, byte(host), 1}), netip.AddrFrom4([4]byte{198, 18, byte(host), 2})
}

// startTunnelled returns a Start function for Volur with both hosts behind tunnels. Each frame is unwrapped, forwarded
// and wrapped again.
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
			err := s.Enter(func() (err error) {
				ownMAC, err = addUnderlay(name, own, remote, hostMAC[:])
				return err
			})
			if err != nil {
				return err
			}

			if host == 0 { // This is the generator.
				envelope := packet.Envelope{
					DstMAC: packet.MACOf([6]byte(ownMAC)),
					SrcMAC: packet.MACOf(hostMAC),
					Src:    remote,
					Dst:    own,
					TTL:    64,
				}
				outer := packet.NewOuter(envelope, 0, encapsulation == underlay.UDP)
				s.Outer = &outer
			}
		}
		return s.startSwitchd(ctx, config)
	}
}

// addUnderlay gives an interface an address, and returns its MAC address. It adds a permanent ARP entry for the remote
// end, since the tester answers no ARP.
func addUnderlay(name string, own, remote netip.Addr, remoteMAC net.HardwareAddr) (net.HardwareAddr, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	addrErr := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(own, 24)})
	return link.Attrs().HardwareAddr, errors.Join(addrErr, addNeighbour(link, remote, remoteMAC))
}
