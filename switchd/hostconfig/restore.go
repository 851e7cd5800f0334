package hostconfig

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine"
)

// Restore puts back what the kernel has removed from an interface: the routes, when the interface was down, and all of
// IPv6, when its MTU was below 1280. It leaves alone a family whose addresses the user has taken away.
//
// hasComeUp says that the interface is known to have been down. Without that, a family that still has one of its routes
// is left as it is, since the user must have removed the other.
func (s Settings) Restore(handle *netlink.Handle, link netlink.Link, hasComeUp bool) error {
	isBridged := link.Attrs().MasterIndex != 0
	if link.Attrs().Flags&net.FlagUp == 0 || isBridged {
		return nil
	}
	if isDefaultable(s.Congestion) {
		s.Congestion = ""
	}

	var errs []error
	for _, address := range s.Addresses {
		err := s.restoreFamily(handle, link, address, hasComeUp)
		// An interface that has gone down again is restored when it next comes up.
		if err != nil && !errors.Is(err, unix.ENETDOWN) {
			errs = append(errs, fmt.Errorf("restore %v: %w", address, err))
		}
	}
	return errors.Join(errs...)
}

// isDefaultable reports whether a congestion control can be a namespace's default, so that no route need name it.
func isDefaultable(congestion string) bool {
	allowed := strings.Fields(machine.Sysctl("net/ipv4/tcp_allowed_congestion_control"))
	return slices.Contains(allowed, congestion) || congestion == machine.Sysctl("net/ipv4/tcp_congestion_control")
}

func (s Settings) restoreFamily(handle *netlink.Handle, link netlink.Link, address netip.Prefix, hasComeUp bool) error {
	family := netlink.FAMILY_V4
	if address.Addr().Is6() {
		family = netlink.FAMILY_V6
	}
	// A list that was interrupted by a change is as good as one from just before the change.
	present, err := handle.AddrList(link, family)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	subnet := ipNet(address.Masked())
	hasOwn := slices.ContainsFunc(present, func(a netlink.Addr) bool { return a.IP.Equal(address.Addr().AsSlice()) })
	isInSubnet := slices.ContainsFunc(present, func(a netlink.Addr) bool { return subnet.Contains(a.IP) })

	switch {
	case !hasOwn && address.Addr().Is6() && wasIPv6Reset(link):
		if err := addAddress(handle, link, address); err != nil {
			return err
		}
	case hasComeUp && isInSubnet:
	case hasOwn && !s.hasAddedRoute(handle, link, family):
	default:
		return nil
	}
	return s.addRoutes(handle, link, address)
}

// wasIPv6Reset reports whether the kernel has removed IPv6 from an interface and started it anew. The interface has
// then lost its settings too, among them the one that addAddress makes.
func wasIPv6Reset(link netlink.Link) bool {
	isEnabled := machine.Sysctl("net/ipv6/conf/"+link.Attrs().Name+"/disable_ipv6") == "0"
	return isEnabled && machine.Sysctl("net/"+keepAddressesSysctl(link)) == "0"
}

// hasAddedRoute reports whether an interface has a route that the kernel did not make itself. No such route outlasts
// the interface's being down.
func (s Settings) hasAddedRoute(handle *netlink.Handle, link netlink.Link, family int) bool {
	filter := &netlink.Route{LinkIndex: link.Attrs().Index, Table: s.Table}
	// After an error, adding the routes is the safer mistake.
	routes, _ := handle.RouteListFiltered(family, filter, netlink.RT_FILTER_OIF|netlink.RT_FILTER_TABLE)
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Protocol != unix.RTPROT_KERNEL })
}

// Announce has the kernel ask for the gateway's MAC address, from which the ToR learns the host's.
// The kernel repeats the request until it is answered, or has failed three times.
func (s Settings) Announce(handle *netlink.Handle, link netlink.Link) error {
	gateway := netlink.Neigh{LinkIndex: link.Attrs().Index, IP: s.Gateway.V4.AsSlice()}
	known, _ := handle.NeighList(gateway.LinkIndex, netlink.FAMILY_V4) // After an error, none is known.
	if i := slices.IndexFunc(known, func(n netlink.Neigh) bool { return n.IP.Equal(gateway.IP) }); i >= 0 {
		if known[i].State == netlink.NUD_PERMANENT {
			return nil // The entry is the user's.
		}
		_ = handle.NeighDel(&gateway) // It fails if the entry has expired meanwhile.
	}
	gateway.Flags = netlink.NTF_USE
	return handle.NeighSet(&gateway)
}
