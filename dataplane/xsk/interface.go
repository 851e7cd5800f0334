package xsk

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/dataplane/ethtool"
)

// Mode is how frames get between an interface and its sockets.
type Mode string

// The modes, fastest first.
const (
	ZeroCopy Mode = "zero-copy"
	Native   Mode = "native"
	Generic  Mode = "generic"
)

// Interface is a network interface whose frames go to AF_XDP.
type Interface struct {
	Name  string
	Index int

	mode     Mode
	queues   int
	redirect *bpf.Redirect
	attached link.Link
	sockets  []*Socket
}

// Group is a set of interfaces that share one XDP program.
type Group struct {
	Interfaces []*Interface
	redirect   *bpf.Redirect
	// promiscuousFD is a packet socket that receives nothing. While it is open, NICs pass frames for
	// the switches' MAC addresses; the kernel undoes that however the process ends.
	promiscuousFD int
}

// GroupOptions are the settings of a Group.
type GroupOptions struct {
	// StampArrival begins each frame with a stamp, as package bpf describes it.
	StampArrival bool
	MultiBuffer  bool
	// Best is the first mode to try. The default is ZeroCopy.
	Best Mode
	// Tunnels has our address for each remote one. If it is set, the sockets get only those tunnels'
	// packets, and the kernel keeps the rest.
	Tunnels map[netip.Addr]netip.Addr
}

// Attach takes over the named interfaces of the calling thread's namespace.
// They drop what they receive until each queue has a socket.
func Attach(names []string, options GroupOptions) (*Group, error) {
	tool, err := ethtool.Open()
	if err != nil {
		return nil, err
	}
	defer tool.Close()
	g := new(Group)
	redirect := bpf.RedirectOptions{
		StampArrival: options.StampArrival,
		MultiBuffer:  options.MultiBuffer,
		Tunnels:      options.Tunnels,
	}
	for _, name := range names {
		index, err := tool.Index(name)
		if err != nil {
			return nil, err
		}
		g.Interfaces = append(g.Interfaces, &Interface{Name: name, Index: index, mode: cmp.Or(options.Best, ZeroCopy)})
		redirect.Ifindexes = append(redirect.Ifindexes, index)
		redirect.MaxQueues = max(redirect.MaxQueues, tool.Queues(name).Max)
	}
	g.redirect, err = bpf.LoadRedirect(redirect)
	if err != nil {
		return nil, err
	}
	g.promiscuousFD, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open a packet socket: %w", err), g.redirect.Close())
	}
	for _, i := range g.Interfaces {
		if err := g.attach(i, tool, options.Tunnels == nil); err != nil {
			return nil, errors.Join(fmt.Errorf("attach to %s: %w", i.Name, err), g.Close())
		}
	}
	return g, nil
}

func (g *Group) attach(i *Interface, tool *ethtool.Tool, takesAll bool) error {
	attached, native, err := g.redirect.Attach(i.Index, i.mode == Generic)
	if err != nil {
		return err
	}
	i.redirect, i.attached = g.redirect, attached
	i.queues = tool.Queues(i.Name).Active // This is read after attaching, since virtio adds queues for XDP.
	if !native {
		i.mode = Generic
	}
	if isVeth := tool.Driver(i.Name) == "veth"; isVeth && native {
		i.mode = Native // A veth has no zero-copy, and trying it would pin the memory for nothing.
	} else if !isVeth && takesAll {
		request := unix.PacketMreq{Ifindex: int32(i.Index), Type: unix.PACKET_MR_PROMISC}
		return unix.SetsockoptPacketMreq(g.promiscuousFD, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request)
	}
	return nil
}

// Foreign counts the packets that looked like a tunnel's, were not ours, and were left to the kernel.
func (g *Group) Foreign() uint64 { return g.redirect.Foreign() }

// Queues is how many sockets the interface needs.
func (i *Interface) Queues() int { return i.queues }

// Mode returns the mode in use. It is final once a socket is open.
func (i *Interface) Mode() Mode { return i.mode }

// Open binds a socket to a queue, in the best mode that works, and puts the chunks in fill on its fill ring.
// The Group closes the socket.
func (i *Interface) Open(queue int, umem *UMEM, options Options, fill []uint64) (*Socket, error) {
	socket, err := open(i.Index, queue, umem, options, i.mode == ZeroCopy)
	if err != nil && i.mode == ZeroCopy {
		i.mode = Native
		socket, err = open(i.Index, queue, umem, options, false)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", i.Name, err)
	}
	i.sockets = append(i.sockets, socket)
	socket.Fill(fill)
	if err := i.redirect.Register(i.Index, queue, socket.fd); err != nil {
		return nil, fmt.Errorf("%s: direct queue %d to its socket: %w", i.Name, queue, err)
	}
	return socket, nil
}

// Close gives the interfaces back. It closes all at once, so that their RCU grace periods overlap.
func (g *Group) Close() error {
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
