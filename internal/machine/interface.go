package machine

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// Interfaces describes the network interfaces of one namespace.
type Interfaces struct {
	byName  map[string]netlink.Link
	byIndex map[int]netlink.Link
	// addressOf has, by interface index, an address that is not link-local.
	addressOf map[int]net.IP
	// stackedOn has, by interface index, a VLAN or a similar interface that is stacked on it.
	stackedOn map[int]netlink.Link
	// memberOf has, by the index of a bond or a bridge, the name of one of its interfaces.
	memberOf map[int]string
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
	return newInterfaces(links, addrs), nil
}

func newInterfaces(links []netlink.Link, addrs []netlink.Addr) *Interfaces {
	is := &Interfaces{
		byIndex:   map[int]netlink.Link{},
		byName:    map[string]netlink.Link{},
		addressOf: map[int]net.IP{},
		stackedOn: map[int]netlink.Link{},
		memberOf:  map[int]string{},
	}
	for _, link := range links {
		attrs := link.Attrs()
		is.byName[attrs.Name] = link
		is.byIndex[attrs.Index] = link
		is.memberOf[attrs.MasterIndex] = attrs.Name
		// The parent of a veth is its peer, and a parent in another namespace is none of these interfaces.
		if link.Type() != "veth" && attrs.NetNsID < 0 {
			is.stackedOn[attrs.ParentIndex] = link
		}
	}
	for _, addr := range addrs {
		if !addr.IP.IsLinkLocalUnicast() {
			is.addressOf[addr.LinkIndex] = addr.IP
		}
	}
	return is
}

// Named returns the interface that has a name.
func (is *Interfaces) Named(name string) (netlink.Link, error) {
	link, exists := is.byName[name]
	if !exists {
		return nil, input.Errorf("there is no interface %q here: `ip link` lists them", name)
	}
	return link, nil
}

func (is *Interfaces) ethernet(name string) (netlink.Link, error) {
	link, err := is.Named(name)
	if err == nil && link.Attrs().EncapType != "ether" {
		return nil, input.Errorf("%s is not Ethernet: use another interface", name)
	}
	return link, err
}

// Unused returns the named interface if AF_XDP can take all its traffic: it must be Ethernet, be up and have at least
// the given MTU. It refuses an interface that the machine itself uses, since taking that would cut the machine off.
func (is *Interfaces) Unused(name string, mtu int) (netlink.Link, error) {
	link, err := is.ethernet(name)
	if err != nil {
		return nil, err
	}
	attrs := link.Attrs()
	master := is.byIndex[attrs.MasterIndex]
	upper := is.stackedOn[attrs.Index]
	switch {
	case master != nil:
		return nil, input.Errorf("%s belongs to the %s %s: run `ip link set %[1]s nomaster`, or use another interface",
			name, master.Type(), master.Attrs().Name)
	case upper != nil:
		return nil, input.Errorf("%s carries the %s %s, and Volur would take all its traffic: "+
			"run `ip link del %[3]s`, or use another interface", name, upper.Type(), upper.Attrs().Name)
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

// aggregates reports whether an interface, which may be nil, takes over the frames of the interfaces that belong to it.
func aggregates(link netlink.Link) bool {
	return link != nil && slices.Contains([]string{"bond", "team", "bridge"}, link.Type())
}

// CheckCable is Unused for a lab's link or a benchmark. It also refuses bonds and bridges, which cannot move to another
// namespace.
func (is *Interfaces) CheckCable(name string, mtu int) error {
	link := is.byName[name]
	if !aggregates(link) {
		_, err := is.Unused(name, mtu)
		return err
	}
	fix := "name a NIC"
	if member := is.memberOf[link.Attrs().Index]; member != "" {
		fix = fmt.Sprintf("free a NIC with `ip link set %s nomaster`, and name that", member)
	}
	return input.Errorf("%s is a %s, and a link needs one cable: %s", name, link.Type(), fix)
}

// CheckUnderlay returns an error if tunnels cannot run over an interface, whatever its addresses.
func (is *Interfaces) CheckUnderlay(name string) error {
	link, err := is.ethernet(name)
	if err != nil {
		return err
	}
	if master := is.byIndex[link.Attrs().MasterIndex]; aggregates(master) {
		return input.Errorf("%s belongs to the %s %s, which takes its frames: move the address to %[3]s, "+
			"or run `ip link set %[1]s nomaster`", name, master.Type(), master.Attrs().Name)
	}
	return nil
}
