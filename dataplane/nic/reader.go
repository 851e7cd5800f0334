package nic

import (
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/dataplane/ethtool"
)

// A Reader reads the interfaces of the namespace in which it was opened, from any thread.
type Reader struct {
	tool  *ethtool.Tool
	links *netlink.Handle
}

// NewReader returns a Reader for the calling thread's namespace.
func NewReader() (*Reader, error) {
	tool, err := ethtool.Open()
	if err != nil {
		return nil, err
	}
	links, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		tool.Close()
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	return &Reader{tool: tool, links: links}, nil
}

// Close releases the Reader.
func (r *Reader) Close() {
	r.tool.Close()
	r.links.Close()
}

// Basics is what attaching to an interface needs to know of it.
type Basics struct {
	Name  string `json:"name"`
	Index int    `json:"-"`
	// Driver is "" if the interface does not say.
	Driver string `json:"driver"`
	MTU    int    `json:"mtu"`
}

// Basics looks an interface up. It is quick enough for a lab's thousands of veths.
func (r *Reader) Basics(name string) (b Basics, err error) {
	b = Basics{Name: name, Driver: r.tool.Driver(name)}
	b.Index, err = r.tool.Index(name)
	if err == nil {
		b.MTU, err = r.tool.MTU(name)
	}
	return b, err
}

// Queues returns an interface's receive queues.
func (r *Reader) Queues(b Basics) ethtool.Queues {
	if queues, isKnown := r.tool.Queues(b.Name); isKnown {
		return queues
	}
	allocated := 1
	if link, err := r.links.LinkByIndex(b.Index); err == nil {
		allocated = link.Attrs().NumRxQueues
	}
	return unreportedQueues(b.Driver, allocated)
}

// unreportedQueues returns the queues of an interface that reports no channels. Stacked interfaces, and veths before
// Linux 5.13, use all the queues that they were made with. Any other may have allocated more than it uses.
func unreportedQueues(driver string, allocated int) ethtool.Queues {
	if driver != "veth" && DriverNamed(driver).Stacked == "" {
		allocated = 1
	}
	return ethtool.Queues{Active: max(1, allocated), Max: max(1, allocated)}
}

// HasCarrier reports whether an interface is up and has a link.
func (r *Reader) HasCarrier(b Basics) bool {
	link, err := r.links.LinkByIndex(b.Index)
	return err == nil && link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0
}

// NewDropMeter returns a meter for a NIC, which may be used until the Reader is closed.
func (r *Reader) NewDropMeter(b Basics) *DropMeter {
	driver := DriverNamed(b.Driver)
	return NewDropMeter(driver, func() (counters Counters, err error) {
		link, err := r.links.LinkByIndex(b.Index)
		if err != nil {
			return counters, err
		}
		if stats := link.Attrs().Statistics; stats != nil {
			counters.Link = *stats
		}
		if driver.dropCounters != nil {
			counters.Driver, err = r.tool.Stats(link.Attrs().Name)
		}
		return counters, err
	})
}
