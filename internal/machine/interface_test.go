package machine

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// described returns a machine with a bond, a bridge and a VLAN, each with a NIC under it, and one free NIC.
func described() *Interfaces {
	attrs := func(index int, name string, master, parent int) netlink.LinkAttrs {
		return netlink.LinkAttrs{
			Index: index, Name: name, MasterIndex: master, ParentIndex: parent,
			EncapType: "ether", RawFlags: unix.IFF_UP, MTU: 1500, NetNsID: -1,
		}
	}
	return newInterfaces([]netlink.Link{
		&netlink.Bond{LinkAttrs: attrs(1, "bond0", 0, 0)},
		&netlink.Device{LinkAttrs: attrs(2, "slave", 1, 0)},
		&netlink.Bridge{LinkAttrs: attrs(3, "br0", 0, 0)},
		&netlink.Device{LinkAttrs: attrs(4, "port", 3, 0)},
		&netlink.Vlan{LinkAttrs: attrs(5, "trunk.7", 0, 6)},
		&netlink.Device{LinkAttrs: attrs(6, "trunk", 0, 0)},
		&netlink.Device{LinkAttrs: attrs(7, "free", 0, 0)},
		&netlink.Vrf{LinkAttrs: attrs(8, "blue", 0, 0)},
		&netlink.Device{LinkAttrs: attrs(9, "routed", 8, 0)},
	}, nil)
}

func checkRefusal(t *testing.T, name string, err error, want string) {
	t.Helper()
	if input.IsBad(err) != (want != "") || !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("%s: got %v, want %q", name, err, want)
	}
}

func TestALinkRefusesBondsBridgesAndTheirNICsByName(t *testing.T) {
	for name, want := range map[string]string{
		"free":    "",
		"trunk.7": "",
		"bond0":   "bond0 is a bond, and a link needs one cable: free a NIC with `ip link set slave nomaster`",
		"br0":     "br0 is a bridge",
		"slave":   "slave belongs to the bond bond0: run `ip link set slave nomaster`",
		"port":    "port belongs to the bridge br0",
		"trunk":   "trunk carries the vlan trunk.7",
	} {
		checkRefusal(t, name, described().CheckCable(name, 1500), want)
	}
}

func TestTunnelsRefuseOnlyAnInterfaceWhoseFramesGoToItsMaster(t *testing.T) {
	for name, want := range map[string]string{
		"free": "", "trunk": "", "trunk.7": "", "bond0": "", "br0": "", "routed": "",
		"slave": "slave belongs to the bond bond0, which takes its frames: move the address to bond0",
		"port":  "port belongs to the bridge br0",
	} {
		checkRefusal(t, name, described().CheckUnderlay(name), want)
	}
}
