package xsk

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/dataplane/nic"
)

// Interface is a network interface whose frames go to AF_XDP.
type Interface struct {
	nic.Basics
	// Warning says why the interface is in generic mode, unless it is not or that was asked for.
	Warning string

	mode     Mode
	queues   int
	group    *Group
	attached link.Link
	sockets  []*Socket
	drops    *nic.DropMeter // nil unless it is a NIC
}

// Group is a set of interfaces that share one XDP program.
type Group struct {
	Interfaces []*Interface
	redirect   *bpf.Redirect
	reader     *nic.Reader
	// promiscuousFD is a packet socket that receives nothing. While it is open, NICs pass frames for
	// the switches' MAC addresses; the kernel undoes that however the process ends.
	promiscuousFD int
}

// GroupOptions are the settings of a Group.
type GroupOptions struct {
	// StampArrival begins each frame with a stamp, as package bpf describes it.
	StampArrival bool
	// Best is the first mode to try. The default is ZeroCopy.
	Best Mode
	// CopyOnly names the interfaces on which zero-copy is not to be tried.
	CopyOnly []string
	// Tunnels has our address for each remote one. If it is set, the sockets get only those tunnels'
	// packets, and the kernel keeps the rest.
	Tunnels map[netip.Addr]netip.Addr
}

// Attach takes over the named interfaces of the calling thread's namespace.
// They drop what they receive until each queue has a socket.
func Attach(names []string, options GroupOptions) (*Group, error) {
	reader, err := nic.NewReader()
	if err != nil {
		return nil, err
	}
	g := &Group{reader: reader}
	if err := g.load(names, options); err != nil {
		reader.Close()
		return nil, err
	}
	for _, i := range g.Interfaces {
		if err := g.attach(i, options); err != nil {
			return nil, errors.Join(fmt.Errorf("attach to %s: %w", i.Name, err), g.Close())
		}
	}
	return g, nil
}

// load looks the interfaces up, and loads a program that suits them all.
func (g *Group) load(names []string, options GroupOptions) (err error) {
	redirect := bpf.RedirectOptions{StampArrival: options.StampArrival, Tunnels: options.Tunnels}
	for _, name := range names {
		basics, err := g.reader.Basics(name)
		if err != nil {
			return err
		}
		mode := firstMode(basics, cmp.Or(options.Best, ZeroCopy))
		if mode == ZeroCopy && slices.Contains(options.CopyOnly, name) {
			mode = Native
		}
		g.Interfaces = append(g.Interfaces, &Interface{Basics: basics, mode: mode, group: g})
		redirect.Ifindexes = append(redirect.Ifindexes, basics.Index)
		redirect.MaxQueues = max(redirect.MaxQueues, g.reader.Queues(basics).Max)
		// Drivers go by their own MTU, whatever the links need.
		redirect.MultiBuffer = redirect.MultiBuffer || isJumbo(basics) && bpf.HasXDPFragments()
	}
	g.redirect, err = bpf.LoadRedirect(redirect)
	if err != nil {
		return err
	}
	g.promiscuousFD, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return errors.Join(fmt.Errorf("open a packet socket: %w", err), g.redirect.Close())
	}
	return nil
}

func (g *Group) attach(i *Interface, options GroupOptions) (err error) {
	var refusal error
	if i.mode != Generic {
		i.attached, refusal = g.redirect.Attach(i.Index, link.XDPDriverMode)
	}
	if i.attached == nil {
		i.attached, err = g.redirect.Attach(i.Index, link.XDPGenericMode)
		if err != nil {
			return err
		}
		i.mode = Generic
		if options.Best != Generic {
			i.Warning = ThisKernel().whyGeneric(i.Basics, refusal)
		}
	}

	i.queues = g.reader.Queues(i.Basics).Active // This is read after attaching, since virtio adds queues for XDP.
	if !nic.DriverNamed(i.Driver).IsVirtual {
		i.drops = g.reader.NewDropMeter(i.Basics)
	}
	if i.Driver == "veth" || options.Tunnels != nil {
		return nil
	}
	request := unix.PacketMreq{Ifindex: int32(i.Index), Type: unix.PACKET_MR_PROMISC}
	return unix.SetsockoptPacketMreq(g.promiscuousFD, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request)
}

// Foreign counts the packets that looked like a tunnel's, were not ours, and were left to the kernel.
func (g *Group) Foreign() uint64 { return g.redirect.Foreign() }

// Queues is how many sockets the interface needs.
func (i *Interface) Queues() int { return i.queues }

// Mode returns the mode in use. It is final once every queue has its socket.
func (i *Interface) Mode() Mode { return i.mode }

// ZeroCopy reports whether any queue is in zero-copy mode, or may yet be opened in it.
func (i *Interface) ZeroCopy() bool {
	return i.mode == ZeroCopy || slices.ContainsFunc(i.sockets, func(s *Socket) bool { return s.zeroCopy })
}

// HasCarrier reports whether the interface is up and has a link.
func (i *Interface) HasCarrier() bool { return i.group.reader.HasCarrier(i.Basics) }

// Dropped counts the frames that the NIC has had no room for since Attach. No socket counts them.
func (i *Interface) Dropped() uint64 {
	if i.drops == nil {
		return 0
	}
	return i.drops.Dropped()
}

// Open binds a socket to a queue, in the best mode that works, and puts the chunks in fill on its fill ring.
// The Group closes the socket.
func (i *Interface) Open(queue int, umem *UMEM, options Options, fill []uint64) (socket *Socket, err error) {
	if i.mode == ZeroCopy {
		// All that the NIC receives lands in our chunks then, so they must take its jumbo frames too.
		whole := options
		whole.MultiBuffer = options.MultiBuffer || isJumbo(i.Basics)
		socket, err = open(i.Index, queue, umem, whole, true)
		if err != nil {
			i.mode = Native
		}
	}
	if socket == nil {
		socket, err = open(i.Index, queue, umem, options, false)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", i.Name, err)
	}
	i.sockets = append(i.sockets, socket)
	socket.Fill(fill)
	if err := i.group.redirect.Register(i.Index, queue, socket.fd); err != nil {
		return nil, fmt.Errorf("%s: direct queue %d to its socket: %w", i.Name, queue, err)
	}
	return socket, nil
}

// Close gives the interfaces back. It closes all at once, so that their RCU grace periods overlap.
func (g *Group) Close() error {
	defer g.reader.Close()
	closers := []func() error{func() error { return unix.Close(g.promiscuousFD) }}
	for _, i := range g.Interfaces {
		if i.attached != nil {
			closers = append(closers, i.attached.Close)
		}
		for _, socket := range i.sockets {
			closers = append(closers, socket.Close)
		}
	}
	errs := make([]error, len(closers))
	var group sync.WaitGroup
	for n, closeOne := range closers {
		group.Go(func() { errs[n] = closeOne() })
	}
	group.Wait()
	return errors.Join(append(errs, g.redirect.Close())...)
}
