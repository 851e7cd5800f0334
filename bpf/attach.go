package bpf

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
)

// The host programs are attached without BPF links, so they outlive hostd, and the next one finds
// its tables through them: nothing is pinned. They are known by their names, and other people's
// programs are left alone. All here works in the calling thread's namespace.
const (
	ourPrefix = "volur_"
	// filterPriority is that of our clsact filters. Low ones run first.
	filterPriority = 0x76
)

// Hooks says where the programs go.
type Hooks struct {
	// XDP takes incoming packets in the driver, in place of tc.
	XDP bool
	// Clsact uses that qdisc even if the kernel has tcx.
	Clsact bool
}

// onXDP reports whether the interface has our XDP program, or else names the one that it has.
func onXDP(device netlink.Link) (isOurs bool, other string) {
	xdp := device.Attrs().Xdp
	if xdp == nil || !xdp.Attached {
		return false, ""
	}
	program, name := ours(ebpf.ProgramID(xdp.ProgId))
	if program != nil {
		return program.Close() == nil, ""
	}
	return false, fmt.Sprintf("%s (ID %d)", cmp.Or(name, "without a name"), xdp.ProgId)
}

// Attach puts the programs on an interface, in place of those of an earlier hostd.
func (h *Host) Attach(name string, hooks Hooks) error {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("find the interface %q: %w", name, err)
	}
	ingress, egress := tcHooksOf(device)
	if err := h.attachIngress(ingress, hooks); err != nil {
		return fmt.Errorf("attach to %s: %w", name, err)
	}
	if err := egress.put(h.objects.VolurEgress, hooks.Clsact); err != nil {
		return fmt.Errorf("attach to %s: %w", name, err)
	}
	return nil
}

func (h *Host) attachIngress(ingress tcHook, hooks Hooks) error {
	hasOurs, other := onXDP(ingress.device)
	switch {
	case hooks.XDP && other != "":
		return fmt.Errorf("the XDP program %s is in the way: remove it, or set \"ingress: tc\"", other)
	case hooks.XDP:
		if err := netlink.LinkSetXdpFd(ingress.device, h.objects.VolurXdp.FD()); err != nil {
			return err
		}
		return errors.Join(ingress.detachTCX(), ingress.detachClsact())
	}
	if err := ingress.put(h.objects.VolurIngress, hooks.Clsact); err != nil || !hasOurs {
		return err
	}
	return netlink.LinkSetXdpFd(ingress.device, -1)
}

// Detach takes our programs off an interface. Connections that were moved do not survive that.
func Detach(name string) error {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("find the interface %q: %w", name, err)
	}
	if hasOurs, _ := onXDP(device); hasOurs {
		err = netlink.LinkSetXdpFd(device, -1)
	}
	ingress, egress := tcHooksOf(device)
	return errors.Join(err, egress.detachTCX(), egress.detachClsact(), ingress.detachTCX(), ingress.detachClsact())
}
