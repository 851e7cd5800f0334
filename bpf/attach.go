package bpf

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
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
	// NativeXDPOnly makes XDP fail, and not run in generic mode, if the driver lacks it.
	NativeXDPOnly bool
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
		flags := 0
		if hooks.NativeXDPOnly {
			flags = unix.XDP_FLAGS_DRV_MODE
		}
		if err := netlink.LinkSetXdpFdWithFlags(device, h.objects.VolurXdp.FD(), flags); err != nil {
			return fmt.Errorf("its driver refuses XDP at an MTU of %d: %w", device.Attrs().MTU, err)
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

// An Attachment says which host programs an interface has.
type Attachment struct {
	HasIngress bool
	HasEgress  bool
	// IsPreceded is true if someone else's clsact filter runs before one of the programs, and may keep packets from it.
	IsPreceded bool
}

// Inspect returns the Attachment of an interface.
func Inspect(device netlink.Link) Attachment {
	hasOurXDP, _ := inspectXDP(device)
	ingress := ingressHook(device).inspect()
	egress := egressHook(device).inspect()
	return Attachment{
		HasIngress: hasOurXDP || ingress.isAttached,
		HasEgress:  egress.isAttached,
		IsPreceded: ingress.isPreceded || egress.isPreceded,
	}
}

// InspectEgress reports whether an interface has the egress program, and whether that is a clsact filter. It takes half
// the time of Inspect, which shows when a thousand hosts start.
func InspectEgress(device netlink.Link) (isAttached, isFilter bool) {
	egress := egressHook(device).inspect()
	return egress.isAttached, egress.isFilter
}

// Detach takes the host programs off the named interface. Connections that were placed do not survive without them.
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
	program, name := openIf(ebpf.ProgramID(xdp.ProgId), isHostProgram)
	if program != nil {
		return program.Close() == nil, ""
	}
	return false, fmt.Sprintf("%s (ID %d)", cmp.Or(name, "without a name"), xdp.ProgId)
}

func isHostProgram(name string) bool {
	return strings.HasPrefix(name, ourPrefix) && !strings.HasPrefix(name, portPrefix) && !isStitchProgram(name)
}

// openIf opens a program if isWanted accepts its name, and otherwise returns nil.
// In either case it returns the program's name, if that can be read.
func openIf(id ebpf.ProgramID, isWanted func(name string) bool) (program *ebpf.Program, name string) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, ""
	}
	if info, err := program.Info(); err == nil {
		name = info.Name
	}
	if isWanted(name) {
		return program, name
	}
	_ = program.Close()
	return nil, name
}
