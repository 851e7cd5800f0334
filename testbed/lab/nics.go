package lab

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"

	"volur/internal/machine"
	"volur/internal/machine/netns"
)

// borrowedAlias marks the interfaces that a lab has taken into its namespace, so that Down needs no record to give them back.
const borrowedAlias = "borrowed by volur"

// checkNICs refuses those that the machine lacks or uses.
func (p *Plan) checkNICs() error {
	var spare *machine.Interfaces
	for _, port := range p.config.Ports {
		link := &p.config.Topology.Links[port.Out.Link]
		if link.Interfaces[port.Out.Side] != port.Interface {
			continue
		}
		var err error
		if spare == nil {
			spare, err = machine.ListInterfaces()
		}
		if err == nil {
			_, err = spare.Spare(port.Interface, link.MTU)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// moveInterface takes one from the calling thread's namespace to another, and has it up there.
func moveInterface(name, alias string, to *os.File, inTarget func(func() error) error) error {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = errors.Join(netlink.LinkSetAlias(link, alias), netlink.LinkSetNsFd(link, int(to.Fd())))
	}
	if err == nil {
		err = inTarget(func() error { return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}) })
	}
	if err != nil {
		return fmt.Errorf("move the interface %s: %w", name, err)
	}
	return nil
}

func borrowNIC(lab, name string) error {
	fabric, err := os.Open(netns.Path(fabricNamespace(lab)))
	if err != nil {
		return err
	}
	defer fabric.Close()
	return moveInterface(name, borrowedAlias, fabric, func(f func() error) error { return netns.Do(fabricNamespace(lab), f) })
}

// returnNICs gives back what a lab has borrowed, if its namespace is still there. If not, the kernel has.
func returnNICs(lab string) (err error) {
	home, err := os.Open(netns.OfTheThread)
	if err != nil {
		return err
	}
	defer home.Close()
	_ = netns.Do(fabricNamespace(lab), func() error {
		links, _ := netlink.LinkList() // as many as could be listed
		for _, link := range links {
			if link.Attrs().Alias == borrowedAlias {
				err = errors.Join(err, moveInterface(link.Attrs().Name, "", home, func(f func() error) error { return netns.DoIn(home, f) }))
			}
		}
		return nil
	})
	return err
}
