// Package network makes and removes the network namespaces and interfaces of a lab on this machine.
//
// Each host and each Linux router has a namespace. The fabric namespace holds switchd's ports: its ends of the veths,
// any TAP devices for hosts and virtual machines, and any NICs that the lab borrows.
package network

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/topo/graph"
	"volur/topo/routing"
)

const loopbackIndex = 1

var loopback = &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}}

// fabricSysctls stop the kernel from sending packets of its own on switchd's ports.
var fabricSysctls = map[string]string{
	"ipv6/conf/all/disable_ipv6":     "1",
	"ipv6/conf/default/disable_ipv6": "1",
}

// A builder makes the namespaces and interfaces of one plan. Its methods may run in parallel.
type builder struct {
	plan     *plan.Plan
	topology *graph.Topology
	// fabric acts on the fabric namespace, whichever namespace the calling thread is in.
	fabric     *netlink.Handle
	congestion *congestionControl
	// ports holds the plan's ports by the direction that they send in.
	ports map[graph.Direction]plan.Port
}

// Build makes the namespaces and interfaces of a plan. If it fails, it leaves what it has made for Remove.
func Build(ctx context.Context, p *plan.Plan) error {
	b := &builder{plan: p, topology: p.Topology(), congestion: &congestionControl{name: p.Congestion}}
	defer b.close()
	b.ports = map[graph.Direction]plan.Port{}
	for _, port := range p.Ports {
		b.ports[port.Out] = port
	}

	if err := b.congestion.load(); err != nil {
		return err
	}
	if err := netns.Prepare(); err != nil {
		return err
	}
	if err := netns.Create(naming.FabricNamespace(p.Name), b.configureFabric); err != nil {
		return err
	}

	const maxParallel = 4 // More threads would only wait for the kernel's one lock on all interfaces.
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(maxParallel, runtime.NumCPU()))
	routes := routing.New(b.topology)
	for sw := range p.Switchd.Routers {
		group.Go(func() error { return b.makeRouter(sw, routes) })
	}
	for _, port := range p.Ports {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return b.makePort(port)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return b.borrowNICs()
}

// borrowNICs must run after all other interfaces are made. A NIC brings its index along, which a port may need.
// And while the fabric has a NIC named eth0, Linux 6.1 and 6.12 refuse to make a host's macvlan of that name.
func (b *builder) borrowNICs() error {
	for _, port := range b.plan.Ports {
		if port.Kind != plan.NIC {
			continue
		}
		if err := borrowNIC(b.plan.Name, port.Interface); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) close() {
	if b.fabric != nil {
		b.fabric.Close()
	}
	b.congestion.release()
}

// configureFabric runs in the new fabric namespace.
func (b *builder) configureFabric() (err error) {
	b.fabric, err = netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	if err := netns.Sysctl(fabricSysctls); err != nil {
		return err
	}
	// The daemons talk to each other over this loopback, which is the lab's management network.
	if err := b.fabric.LinkSetUp(loopback); err != nil {
		return err
	}
	if b.plan.HasManagementBridge() {
		return makeManagementBridge()
	}
	return nil
}

// makePort makes one of switchd's ports, and the host behind it if there is one.
func (b *builder) makePort(port plan.Port) error {
	switch port.Kind {
	case plan.VethToHost, plan.VethUnderHost, plan.TapToHost:
		return b.makeHost(port)
	case plan.VethToRouter:
		return nil // makeRouter makes all veths of a router.
	case plan.VethToSwitch:
		return b.makeVethBetweenSwitches(port)
	case plan.TapToVM:
		return b.makeTaps(port)
	case plan.NIC:
		return nil // borrowNICs moves it in.
	}
	return fmt.Errorf("the port %s has the unknown kind %q", port.Interface, port.Kind)
}

// Namespaces lists the namespaces that a lab has on this machine.
func Namespaces(lab string) ([]string, error) {
	namespaces, err := netns.List(naming.FabricNamespace(lab))
	// The prefix also matches the namespaces of labs whose names begin with this lab's name.
	isAnotherLabs := func(namespace string) bool { return naming.LabOfNamespace(namespace) != lab }
	return slices.DeleteFunc(namespaces, isAnotherLabs), err
}

// Remove gives back a lab's NICs and removes its namespaces. The kernel removes the other interfaces with those.
func Remove(lab string, namespaces []string) error {
	nicErr := returnNICs(lab)

	// Each removal waits for an RCU grace period, and removals that run in parallel share one.
	const maxParallel = 64
	var group errgroup.Group
	group.SetLimit(maxParallel)
	for _, namespace := range namespaces {
		group.Go(func() error { return netns.Remove(namespace) })
	}
	return errors.Join(nicErr, group.Wait())
}
