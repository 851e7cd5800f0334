package bpf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"
)

// A stamp is a little-endian word: StampMark in its low 16 bits, and above them the low bits of
// CLOCK_MONOTONIC in nanoseconds.
const (
	StampLen  = 8
	StampMark = 0x7603
)

// LargestPlainMTU is the most that drivers take without multi-buffer XDP.
const LargestPlainMTU = 3000

// RedirectOptions sizes a Redirect.
type RedirectOptions struct {
	Ifindexes []int
	// MostQueues is the queue count of the interface that has the most.
	MostQueues int
	// StampArrival begins each frame with a stamp.
	StampArrival bool
	// MultiBuffer accepts frames larger than a page. It needs Linux 5.18.
	MultiBuffer bool
	// Tunnels has our address for each remote one. With it only those tunnels' packets are taken.
	Tunnels map[netip.Addr]netip.Addr
}

// Redirect is the XDP program that hands frames of some interfaces to AF_XDP sockets.
type Redirect struct {
	objects      portObjects
	program      *ebpf.Program
	firstIfindex int
	mostQueues   int
}

// LoadRedirect loads the program, attached to nothing.
func LoadRedirect(options RedirectOptions) (*Redirect, error) {
	_ = rlimit.RemoveMemlock() // matters only before Linux 5.11, and containers refuse it
	spec, err := loadPort()
	if err != nil {
		return nil, err
	}
	r := &Redirect{firstIfindex: slices.Min(options.Ifindexes), mostQueues: options.MostQueues}
	spec.Maps["sockets"].MaxEntries = r.slot(slices.Max(options.Ifindexes)+1, 0)
	if options.MultiBuffer {
		spec.Programs["volur_port"].Flags |= unix.BPF_F_XDP_HAS_FRAGS
		spec.Programs["volur_port_gre"].Flags |= unix.BPF_F_XDP_HAS_FRAGS
	}
	remotes := spec.Maps["remotes"]
	for remote, local := range options.Tunnels {
		remotes.MaxEntries = remotes.MaxEntries + 1
		remotes.Contents = append(remotes.Contents, ebpf.MapKV{Key: remote.As4(), Value: local.As4()})
	}
	err = errors.Join(
		spec.Variables["first_ifindex"].Set(uint32(r.firstIfindex)),
		spec.Variables["queues_per_port"].Set(uint32(r.mostQueues)),
		spec.Variables["stamp_arrival"].Set(options.StampArrival),
	)
	if err == nil {
		err = spec.LoadAndAssign(&r.objects, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("load the XDP program (needs root and Linux 5.10 with CONFIG_XDP_SOCKETS): %w", err)
	}
	r.program = r.objects.VolurPort
	if options.Tunnels != nil {
		r.program = r.objects.VolurPortGre
	}
	return r, nil
}

// Foreign counts the packets that looked like a tunnel's, were not ours, and were left to the kernel.
func (r *Redirect) Foreign() (count uint64) {
	_ = r.objects.Foreign.Get(&count) // fails only for another size
	return count
}

func (r *Redirect) slot(ifindex, queue int) uint32 {
	return uint32((ifindex-r.firstIfindex)*r.mostQueues + queue)
}

// Register sends the frames of a queue to a socket.
func (r *Redirect) Register(ifindex, queue, socket int) error {
	return r.objects.Sockets.Put(r.slot(ifindex, queue), uint32(socket))
}

// Attach runs the program on an interface, in the driver if it can and else in the generic hook.
// The kernel detaches it when the link is closed or the process dies.
func (r *Redirect) Attach(ifindex int, genericOnly bool) (attached link.Link, native bool, err error) {
	options := link.XDPOptions{Program: r.program, Interface: ifindex, Flags: link.XDPDriverMode}
	if !genericOnly {
		attached, err = link.AttachXDP(options)
		if err == nil {
			return attached, true, nil
		}
	}
	options.Flags = link.XDPGenericMode
	attached, err = link.AttachXDP(options)
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return nil, false, fmt.Errorf("another XDP program is in the way: see it with `ip link`, and remove it or use another interface: %w", err)
	}
	return attached, false, err
}

// Close unloads the program once nothing has it attached.
func (r *Redirect) Close() error { return r.objects.Close() }
