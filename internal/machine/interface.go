package machine

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// Interfaces describes the network interfaces of one namespace.
type Interfaces struct {
	byName map[string]netlink.Link
	// addressOf has, by interface index, an address that is not link-local.
	addressOf map[int]net.IP
	// stackedOn has, by interface index, the name of a VLAN or a similar interface that is stacked on it.
	stackedOn map[int]string
}

// ListInterfaces reads the interfaces of the calling thread's namespace.
func ListInterfaces() (*Interfaces, error) {
	links, linkErr := netlink.LinkList()
	addrs, addrErr := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for _, err := range []error{linkErr, addrErr} {
		if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
			return nil, fmt.Errorf("list the interfaces: %w", err)
		}
	}

	is := &Interfaces{
		byName:    map[string]netlink.Link{},
		addressOf: map[int]net.IP{},
		stackedOn: map[int]string{},
	}
	for _, link := range links {
		attrs := link.Attrs()
		is.byName[attrs.Name] = link
		// The parent of a veth is its peer, and a parent in another namespace is none of these interfaces.
		if link.Type() != "veth" && attrs.NetNsID < 0 {
			is.stackedOn[attrs.ParentIndex] = attrs.Name
		}
	}
	for _, addr := range addrs {
		if !addr.IP.IsLinkLocalUnicast() {
			is.addressOf[addr.LinkIndex] = addr.IP
		}
	}
	return is, nil
}

// Unused returns the named interface if AF_XDP can take all its traffic: it must be Ethernet, be up and have at least
// the given MTU. It refuses an interface that the machine itself uses, since taking that would cut the machine off.
func (is *Interfaces) Unused(name string, mtu int) (netlink.Link, error) {
	link, exists := is.byName[name]
	if !exists {
		return nil, input.Errorf("there is no interface %q here: `ip link` lists them", name)
	}
	switch attrs := link.Attrs(); {
	case attrs.MasterIndex != 0 || attrs.EncapType != "ether" || is.stackedOn[attrs.Index] != "":
		return nil, input.Errorf(
			"%s is in a bridge or bond, carries a VLAN or is not Ethernet: use an unused interface", name)
	case is.addressOf[attrs.Index] != nil:
		return nil, input.Errorf("%s has the address %v, and Volur would take all its traffic: "+
			"use an unused interface, or remove the address", name, is.addressOf[attrs.Index])
	case attrs.RawFlags&unix.IFF_UP == 0:
		return nil, input.Errorf("%s is down: run `ip link set %[1]s up`", name)
	case attrs.MTU < mtu:
		return nil, input.Errorf("%s has an MTU of %d and needs %d: run `ip link set %[1]s mtu %[3]d`",
			name, attrs.MTU, mtu)
	}
	return link, nil
}
