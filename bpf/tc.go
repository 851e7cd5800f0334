package bpf

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// hostPriority is the priority of the host programs' clsact filters. Filters with lower numbers run first.
const hostPriority = 0x76

// A tcHook is the ingress or the egress of an interface. A program is attached to it either through tcx
// (Linux 6.6) or as a filter of the clsact qdisc.
type tcHook struct {
	device       netlink.Link
	tcxType      ebpf.AttachType
	clsactParent uint32
}

func ingressHook(device netlink.Link) tcHook {
	return tcHook{device: device, tcxType: ebpf.AttachTCXIngress, clsactParent: netlink.HANDLE_MIN_INGRESS}
}

func egressHook(device netlink.Link) tcHook {
	return tcHook{device: device, tcxType: ebpf.AttachTCXEgress, clsactParent: netlink.HANDLE_MIN_EGRESS}
}

// replace attaches a host program through either tcx or clsact, and then detaches what an earlier hostd attached
// through the other.
func (h tcHook) replace(program *ebpf.Program, forceClsact bool) error {
	if err := h.attach(program, forceClsact); err != nil {
		return err
	}
	if attached, hasTCX := h.openTCX(); hasTCX && !forceClsact {
		return errors.Join(attached.Close(), h.deleteFilter(hostPriority))
	}
	return h.detachTCX()
}

// attach attaches a host program through tcx if it can and may, and otherwise through clsact.
func (h tcHook) attach(program *ebpf.Program, forceClsact bool) error {
	earlier, hasTCX := h.openTCX()
	if !hasTCX || forceClsact {
		return h.setFilter(program, hostPriority, "host")
	}

	// Our programs run first on ingress and last on egress, so that other programs see the sockets' ports.
	anchor := link.Tail()
	if earlier != nil {
		defer earlier.Close()
		anchor = link.ReplaceProgram(earlier)
	} else if h.tcxType == ebpf.AttachTCXIngress {
		anchor = link.Head()
	}
	return link.RawAttachProgram(link.RawAttachProgramOptions{
		Target:  h.device.Attrs().Index,
		Program: program,
		Attach:  h.tcxType,
		Anchor:  anchor,
	})
}

// detach detaches the host program, however it is attached.
func (h tcHook) detach() error {
	return errors.Join(h.detachTCX(), h.deleteFilter(hostPriority))
}

// openAttached opens the host program on the hook, however it is attached. It returns nil if there is none.
func (h tcHook) openAttached() *ebpf.Program {
	program, _ := h.openTCX()
	filter, _ := h.findFilter(hostPriority)
	if program == nil && filter != nil {
		program, _ = openIfOurs(ebpf.ProgramID(filter.Id))
	}
	return program
}

// openTCX opens the host program that is attached through tcx, if any, and reports whether the kernel has tcx.
func (h tcHook) openTCX() (program *ebpf.Program, hasTCX bool) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: h.device.Attrs().Index, Attach: h.tcxType})
	if err != nil {
		return nil, false
	}
	for _, attached := range result.Programs {
		if program, _ := openIfOurs(attached.ID); program != nil {
			return program, true
		}
	}
	return nil, true
}

func (h tcHook) detachTCX() error {
	program, _ := h.openTCX()
	if program == nil {
		return nil
	}
	defer program.Close()
	return link.RawDetachProgram(link.RawDetachProgramOptions{
		Target:  h.device.Attrs().Index,
		Program: program,
		Attach:  h.tcxType,
	})
}

// findFilter returns our clsact filter with a priority, or nil. It fails if someone else's filter has the priority.
func (h tcHook) findFilter(priority uint16) (*netlink.BpfFilter, error) {
	filters, _ := netlink.FilterList(h.device, h.clsactParent) // Without the qdisc there are no filters.
	for _, filter := range filters {
		if filter.Attrs().Priority != priority {
			continue
		}
		if bpf, isBPF := filter.(*netlink.BpfFilter); isBPF && strings.HasPrefix(bpf.Name, ourPrefix) {
			return bpf, nil
		}
		return nil, fmt.Errorf("a %s filter with priority %d is in the way: give it another priority",
			filter.Type(), priority)
	}
	return nil, nil
}

// setFilter attaches a program as a clsact filter, in place of any filter of ours with the same priority.
func (h tcHook) setFilter(program *ebpf.Program, priority uint16, name string) error {
	if _, err := h.findFilter(priority); err != nil {
		return err
	}

	ifindex := h.device.Attrs().Index
	qdisc := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: ifindex,
		Parent:    netlink.HANDLE_CLSACT,
		Handle:    netlink.MakeHandle(0xffff, 0),
	}}
	if err := netlink.QdiscAdd(qdisc); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add clsact (needs CONFIG_NET_SCH_INGRESS): %w", err)
	}

	return netlink.FilterReplace(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: ifindex,
			Parent:    h.clsactParent,
			Handle:    1,
			Priority:  priority,
			Protocol:  unix.ETH_P_ALL,
		},
		Fd:           program.FD(),
		Name:         ourPrefix + name,
		DirectAction: true,
	})
}

// deleteFilter deletes our clsact filter with a priority, if there is one.
func (h tcHook) deleteFilter(priority uint16) error {
	if filter, _ := h.findFilter(priority); filter != nil {
		return netlink.FilterDel(filter)
	}
	return nil
}
