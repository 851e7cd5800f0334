package stitch

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/topo/forward"
)

const (
	// routeProtocol marks the routes that this package adds, so that it can find them again.
	routeProtocol = 0x76
	// labelLen is the size of one MPLS label, in bytes.
	labelLen = 4
	// defaultGSOMaxSegs is Linux's limit on the segments of one GSO packet.
	defaultGSOMaxSegs = 65535
)

// A datapath is what a Manager changes in the kernel. Tests have one in memory.
type datapath interface {
	// load loads the BPF program that puts labels on, unless it is loaded, and returns its map.
	load() (kernel.Map[bpf.Stack], error)
	// configureHost sets a host up to send labelled packets to some addresses, by paths with the given MTU.
	// With no addresses it undoes that.
	configureHost(host *hosts.Host, destinations []netip.Addr, mtu int) error
	// isConfigured reports whether all that configureHost did for some addresses is still in place.
	isConfigured(host *hosts.Host, destinations []netip.Addr, mtu int) bool
	close() error
}

type kernelDatapath struct {
	// program is nil until the first stitch needs it.
	program *bpf.Stitcher
}

func (k *kernelDatapath) load() (kernel.Map[bpf.Stack], error) {
	if k.program == nil {
		program, err := bpf.LoadStitcher()
		if err != nil {
			return nil, err
		}
		k.program = program
	}
	return k.program.Stacks, nil
}

func (k *kernelDatapath) close() error {
	if k.program == nil {
		return nil
	}
	return k.program.Close()
}

// configureHost attaches the program and turns GSO off, so that the program sees single packets. It also lowers the
// MTU towards the destinations to leave room for labels, since a labelled packet that is too big gets no ICMP error.
func (k *kernelDatapath) configureHost(host *hosts.Host, destinations []netip.Addr, mtu int) error {
	return host.InNamespace(func() error {
		if len(destinations) == 0 {
			return Remove(host.Interface)
		}

		device, err := netlink.LinkByName(host.Interface)
		if err != nil {
			return err
		}
		return errors.Join(
			netlink.LinkSetGSOMaxSegs(device, 1),
			k.program.Attach(device),
			deleteRoutesExcept(device, destinations),
			addRoutes(destinations, routeMTU(device, mtu)),
		)
	})
}

// routeMTU returns the MTU that leaves room for labels, both on an interface and on paths with the given MTU.
func routeMTU(device netlink.Link, pathMTU int) int {
	return min(device.Attrs().MTU, pathMTU) - labelLen*forward.MaxLabels
}

func (k *kernelDatapath) isConfigured(host *hosts.Host, destinations []netip.Addr, mtu int) (isInPlace bool) {
	// A host whose interface is gone needs nothing.
	err := host.InNamespace(func() error {
		device, err := netlink.LinkByName(host.Interface)
		if err != nil {
			return err
		}
		lacksRoute := func(destination netip.Addr) bool {
			routes := routesTo(destination)
			return len(routes) > 0 && routes[0].MTU != routeMTU(device, mtu)
		}
		hasDeviceSettings := bpf.HasStitcher(device) && device.Attrs().GSOMaxSegs == 1
		isInPlace = hasDeviceSettings && !slices.ContainsFunc(destinations, lacksRoute)
		return nil
	})
	return isInPlace || err != nil
}

// routesTo returns the route that matches a destination. There is none while the interface is down, nor for an IPv6
// address on a host without IPv6.
func routesTo(destination netip.Addr) []netlink.Route {
	routes, _ := netlink.RouteGetWithOptions(destination.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
	return routes
}

// Remove undoes all that stitches have changed on an interface in the calling thread's namespace.
func Remove(interfaceName string) error {
	device, err := netlink.LinkByName(interfaceName)
	if err != nil {
		return err
	}

	err = bpf.DetachStitcher(device)
	if device.Attrs().GSOMaxSegs == 1 {
		err = errors.Join(err, netlink.LinkSetGSOMaxSegs(device, defaultGSOMaxSegs))
	}
	return errors.Join(err, deleteRoutesExcept(device, nil))
}

// addRoutes adds a host route to each destination. It is a copy of the route that matches, but with the given MTU.
func addRoutes(destinations []netip.Addr, mtu int) (err error) {
	for _, destination := range destinations {
		for _, route := range routesTo(destination) {
			route.Dst = netlink.NewIPNet(destination.AsSlice())
			route.Protocol = routeProtocol
			route.MTU = mtu
			route.Table = unix.RT_TABLE_MAIN
			err = errors.Join(err, netlink.RouteReplace(&route))
		}
	}
	return err
}

// deleteRoutesExcept deletes the routes that addRoutes has added on a device, except those to the given addresses.
func deleteRoutesExcept(device netlink.Link, keep []netip.Addr) (err error) {
	filter := &netlink.Route{Protocol: routeProtocol, LinkIndex: device.Attrs().Index}
	routes, _ := netlink.RouteListFiltered(netlink.FAMILY_ALL, filter, netlink.RT_FILTER_PROTOCOL|netlink.RT_FILTER_OIF)
	for _, route := range routes {
		isKept := slices.ContainsFunc(keep, func(addr netip.Addr) bool { return route.Dst.Contains(addr.AsSlice()) })
		if !isKept {
			err = errors.Join(err, netlink.RouteDel(&route))
		}
	}
	return err
}
