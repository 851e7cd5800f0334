package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"volur/internal/machine/netns"
	"volur/topo/graph"
)

const managementBridge = "management"

// managementAddress is the daemons' where virtual machines must reach them. It is link-local, like all that is on the bridge.
var managementAddress = netip.MustParsePrefix("169.254.76.1/24")

// Tap is the pair of interfaces, in the lab's namespace, that a virtual machine plugs into.
type Tap struct {
	Switch string `json:"switch"`
	To     string `json:"to"`
	// Interface carries the link, and Management leads to the lab's daemons.
	Interface  string `json:"interface"`
	Management string `json:"management,omitempty"`
}

func (p *Plan) taps() (taps []Tap) {
	t := p.config.Topology
	for i, link := range t.Links {
		if side := slices.Index(link.Interfaces[:], graph.Tap); side >= 0 {
			out := graph.Direction{Link: i, Side: side}
			tap := Tap{Interface: InterfaceOf(out)}
			tap.Switch, tap.To = t.Ends(out)
			if p.spread == nil {
				tap.Management = tap.Interface + "m"
			}
			taps = append(taps, tap)
		}
	}
	return taps
}

// makeTap works in the lab's namespace.
func (p *Plan) makeTap(out graph.Direction) error {
	return netns.Do(fabricNamespace(p.name), func() error {
		if err := addTap(InterfaceOf(out), p.config.Topology.Links[out.Link].MTU, nil); err != nil || p.spread != nil {
			return err
		}
		bridge, err := netlink.LinkByName(managementBridge)
		if err != nil {
			return err
		}
		return addTap(InterfaceOf(out)+"m", graph.DefaultLink().MTU, bridge)
	})
}

func addTap(name string, mtu int, bridge netlink.Link) error {
	tap := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TAP, Flags: netlink.TUNTAP_NO_PI}
	if err := netlink.LinkAdd(tap); err != nil {
		return fmt.Errorf("make the tap %s (needs /dev/net/tun): %w", name, err)
	}
	for _, file := range tap.Fds {
		_ = file.Close() // the tap stays
	}
	err := errors.Join(netlink.LinkSetMTU(tap, mtu), netlink.LinkSetUp(tap))
	if bridge != nil {
		err = errors.Join(err, netlink.LinkSetMaster(tap, bridge))
	}
	return err
}

// makeManagementBridge works in the calling thread's namespace.
func makeManagementBridge() error {
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: managementBridge, Flags: net.FlagUp, HardwareAddr: net.HardwareAddr{2, 0, 169, 254, 76, 1}}}
	if err := netlink.LinkAdd(bridge); err != nil {
		return fmt.Errorf("make the management bridge (needs CONFIG_BRIDGE): %w", err)
	}
	return netlink.AddrAdd(bridge, &netlink.Addr{IPNet: &net.IPNet{IP: managementAddress.Addr().AsSlice(), Mask: net.CIDRMask(managementAddress.Bits(), 32)}})
}
