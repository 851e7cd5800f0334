package bpf

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
)

// The host programs are attached without BPF links, so they outlive hostd. The next hostd finds the maps through
// the attached programs, so nothing is pinned. Our programs are recognised by their names, and other people's
// programs are left alone. Interfaces are looked up in the network namespace of the calling thread.
const (
	// ourPrefix begins the names of our programs, maps and filters.
	ourPrefix = "volur_"
	// portPrefix begins the names of the programs in port.c, which belong to switchd.
	portPrefix = ourPrefix + "port"
)

// noProgram is the file descriptor that detaches an XDP program.
const noProgram = -1

// Hooks says where the host programs are attached.
type Hooks struct {
	// XDP handles incoming packets in the driver, and not in tc.
	XDP bool
	// Clsact uses the clsact qdisc even if the kernel has tcx.
	Clsact bool
}

// Attach attaches the host programs to the named interface, in place of those of an earlier hostd.
func (h *Host) Attach(name string, hooks Hooks) error {
	device, err := findInterface(name)
	if err != nil {
		return err
	}
	if err := h.attachIngress(device, hooks); err != nil {
		return fmt.Errorf("attach to %s: %w", name, err)
	}
	if err := egressHook(device).replace(h.objects.VolurEgress, hooks.Clsact); err != nil {
		return fmt.Errorf("attach to %s: %w", name, err)
	}
	return nil
}

// attachIngress attaches an ingress program to either XDP or tc, and detaches ours from the other.
func (h *Host) attachIngress(device netlink.Link, hooks Hooks) error {
	ingress := ingressHook(device)
	hasOurXDP, otherXDP := inspectXDP(device)

	if hooks.XDP {
		if otherXDP != "" {
			return fmt.Errorf("the XDP program %s is in the way: remove it, or set \"ingress: tc\"", otherXDP)
		}
		if err := netlink.LinkSetXdpFd(device, h.objects.VolurXdp.FD()); err != nil {
			return err
		}
		return ingress.detach()
	}

	if err := ingress.replace(h.objects.VolurIngress, hooks.Clsact); err != nil {
		return err
	}
	if hasOurXDP {
		return netlink.LinkSetXdpFd(device, noProgram)
	}
	return nil
}

// Detach takes the host programs off the named interface. Connections that were moved do not survive without them.
func Detach(name string) error {
	device, err := findInterface(name)
	if err != nil {
		return err
	}
	if hasOurXDP, _ := inspectXDP(device); hasOurXDP {
		err = netlink.LinkSetXdpFd(device, noProgram)
	}
	return errors.Join(err, egressHook(device).detach(), ingressHook(device).detach())
}

func findInterface(name string) (netlink.Link, error) {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("find the interface %q: %w", name, err)
	}
	return device, nil
}

// inspectXDP reports whether an interface has our XDP program. If it has another program, other describes it.
func inspectXDP(device netlink.Link) (isOurs bool, other string) {
	xdp := device.Attrs().Xdp
	if xdp == nil || !xdp.Attached {
		return false, ""
	}
	program, name := openIfOurs(ebpf.ProgramID(xdp.ProgId))
	if program != nil {
		return program.Close() == nil, ""
	}
	return false, fmt.Sprintf("%s (ID %d)", cmp.Or(name, "without a name"), xdp.ProgId)
}

// openIfOurs opens a program if it is one of the host programs, and otherwise returns nil.
// In either case it returns the program's name, if that can be read.
func openIfOurs(id ebpf.ProgramID) (program *ebpf.Program, name string) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, ""
	}
	if info, err := program.Info(); err == nil {
		name = info.Name
	}
	if strings.HasPrefix(name, ourPrefix) && !strings.HasPrefix(name, portPrefix) {
		return program, name
	}
	_ = program.Close()
	return nil, name
}
