package network

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"

	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
)

// borrowedAlias is the interface alias of a NIC while a lab has it, so that giving the NIC back needs no record.
const borrowedAlias = "borrowed by volur"

// CheckNICs refuses a plan that names a NIC that the machine lacks or is using.
func CheckNICs(p *plan.Plan) error {
	var interfaces *machine.Interfaces // It is listed only if the plan has a NIC.
	for _, port := range p.Ports {
		if port.Kind != plan.NIC {
			continue
		}
		if interfaces == nil {
			listed, err := machine.ListInterfaces()
			if err != nil {
				return err
			}
			interfaces = listed
		}
		if err := interfaces.CheckCable(port.Interface, p.Topology().Links[port.Out.Link].MTU); err != nil {
			return err
		}
	}
	return nil
}

// borrowNIC moves a NIC from the calling thread's namespace to a lab's fabric namespace.
func borrowNIC(lab, name string) error {
	fabric, err := os.Open(netns.Path(naming.FabricNamespace(lab)))
	if err != nil {
		return err
	}
	defer fabric.Close()
	return moveInterface(name, borrowedAlias, fabric)
}

// returnNICs moves the NICs that a lab has borrowed back to the calling thread's namespace.
func returnNICs(lab string) error {
	home, err := os.Open(netns.ThreadPath)
	if err != nil {
		return err
	}
	defer home.Close()

	var errs []error
	// If the fabric namespace is gone, the kernel has already given the NICs back.
	_ = netns.Do(naming.FabricNamespace(lab), func() error {
		links, _ := netlink.LinkList() // After an error, go on with the links that could be listed.
		for _, link := range links {
			if link.Attrs().Alias == borrowedAlias {
				errs = append(errs, moveInterface(link.Attrs().Name, "", home))
			}
		}
		return nil
	})
	return errors.Join(errs...)
}

// moveInterface sets an interface's alias, moves it from the calling thread's namespace to another, and brings it up.
func moveInterface(name, alias string, target *os.File) error {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = errors.Join(netlink.LinkSetAlias(link, alias), netlink.LinkSetNsFd(link, int(target.Fd())))
	}
	if err == nil {
		err = netns.DoIn(target, func() error { return netlink.LinkSetUp(linkNamed(name)) })
	}
	if err != nil {
		return fmt.Errorf("move the interface %s: %w", name, err)
	}
	return nil
}
