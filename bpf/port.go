package bpf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// A stamp gives a frame's arrival time, and comes before the frame. It is a little-endian word of StampLen bytes.
// Its low 16 bits are StampMark, and the rest are the low bits of CLOCK_MONOTONIC in nanoseconds.
const (
	StampLen  = 8
	StampMark = 0x7603
)

// MaxPlainMTU is the largest MTU that drivers accept without multi-buffer XDP.
const MaxPlainMTU = 3000

// RedirectOptions are the settings of a Redirect.
type RedirectOptions struct {
	// Ifindexes lists the interfaces that the program will be attached to.
	Ifindexes []int
	// MaxQueues is the largest number of queues that any of the interfaces has.
	MaxQueues int
	// StampArrival puts a stamp before each frame.
	StampArrival bool
	// MultiBuffer accepts frames larger than a page. It needs HasXDPFragments.
	MultiBuffer bool
	// Tunnels has our local address for each remote address that we have tunnels to.
	// If it is not nil, only the packets of those tunnels are redirected.
	Tunnels map[netip.Addr]netip.Addr
}

// Redirect is the XDP program that hands frames of some interfaces to AF_XDP sockets.
type Redirect struct {
	objects       portObjects
	program       *ebpf.Program
	firstIfindex  int
	queuesPerPort int
}

// LoadRedirect loads the program, without attaching it.
func LoadRedirect(options RedirectOptions) (*Redirect, error) {
	liftMemlockLimit()
	spec, err := loadPort()
	if err != nil {
		return nil, err
	}

	r := &Redirect{firstIfindex: slices.Min(options.Ifindexes), queuesPerPort: options.MaxQueues}
	spec.Maps["sockets"].MaxEntries = r.slot(slices.Max(options.Ifindexes)+1, 0)
	if options.MultiBuffer {
		spec.Programs["volur_port"].Flags |= unix.BPF_F_XDP_HAS_FRAGS
		spec.Programs["volur_port_gre"].Flags |= unix.BPF_F_XDP_HAS_FRAGS
	}

	remotes := spec.Maps["remotes"]
	for remote, local := range options.Tunnels {
		remotes.MaxEntries++
		remotes.Contents = append(remotes.Contents, ebpf.MapKV{Key: remote.As4(), Value: local.As4()})
	}

	err = errors.Join(
		spec.Variables["first_ifindex"].Set(uint32(r.firstIfindex)),
		spec.Variables["queues_per_port"].Set(uint32(r.queuesPerPort)),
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

// Foreign returns how many GRE packets belonged to none of our tunnels, and were left to the kernel.
func (r *Redirect) Foreign() (count uint64) {
	_ = r.objects.Foreign.Get(&count) // This fails only if the sizes differ.
	return count
}

// slot returns a queue's index in the map of sockets, as port.c computes it.
func (r *Redirect) slot(ifindex, queue int) uint32 {
	return uint32((ifindex-r.firstIfindex)*r.queuesPerPort + queue)
}

// Register directs the frames of a queue to an AF_XDP socket, given by its file descriptor.
func (r *Redirect) Register(ifindex, queue, socket int) error {
	return r.objects.Sockets.Put(r.slot(ifindex, queue), uint32(socket))
}

// Attach runs the program on an interface, in the driver or in the generic hook.
// The kernel detaches it when the link is closed or the process dies.
func (r *Redirect) Attach(ifindex int, mode link.XDPAttachFlags) (link.Link, error) {
	attached, err := link.AttachXDP(link.XDPOptions{Program: r.program, Interface: ifindex, Flags: mode})
	if errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) {
		return nil, fmt.Errorf("another XDP program is in the way: "+
			"see it with `ip link`, and remove it or use another interface: %w", err)
	}
	return attached, err
}

// Close releases the program. The kernel unloads it once it is no longer attached.
func (r *Redirect) Close() error { return r.objects.Close() }
