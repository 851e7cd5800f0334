package xsk

import (
	"errors"
	"sync"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/machine"
)

// Kernel says what a kernel offers for frames that are larger than a page.
type Kernel struct {
	Release string
	// HasFragments says that XDP programs can take such frames, as from Linux 5.18.
	HasFragments bool
	// HasMultiBuffer says that AF_XDP sockets can, as from Linux 6.6.
	HasMultiBuffer bool
}

// ThisKernel tries each feature, since distributions port features back. Without root it goes by the release.
// The first call takes an RCU grace period.
var ThisKernel = sync.OnceValue(func() Kernel {
	return Kernel{Release: machine.Kernel(), HasFragments: bpf.HasXDPFragments(), HasMultiBuffer: hasMultiBuffer()}
})

func hasMultiBuffer() bool {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return machine.RequireKernel(machine.Kernel(), 6, 6, "") == nil
	}
	defer unix.Close(fd)

	// The kernel checks the flags before it looks for the interface, and no interface has the index 0.
	return errors.Is(unix.Bind(fd, &unix.SockaddrXDP{Flags: unix.XDP_USE_SG}), unix.ENODEV)
}

// CheckMTU returns an error if AF_XDP cannot carry the frames of a link with that MTU.
func (k Kernel) CheckMTU(mtu int) error {
	if mtu <= bpf.MaxPlainMTU || k.HasMultiBuffer {
		return nil
	}
	return input.Errorf("a link has an MTU of %d, and AF_XDP in Linux %s takes no frames of several buffers: "+
		"boot 6.6 or later, or keep the links' MTU to %d", mtu, k.Release, bpf.MaxPlainMTU)
}
