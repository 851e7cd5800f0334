package bpf

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// hostPriority is the priority of the host programs' clsact filters. Filters with lower numbers run first.
const hostPriority = 0x76

// errIngressQdisc means that an interface has the qdisc that takes clsact's place, and has no hook for egress.
var errIngressQdisc = errors.New("an ingress qdisc is in the way: replace it with clsact, which takes the same " +
	"filters as `tc filter add dev NAME ingress`, or boot Linux 6.6 or later")

// A tcHook is the place of one of our programs on the ingress or the egress of an interface. The program is attached
// either through tcx (Linux 6.6) or as a filter of the clsact qdisc.
type tcHook struct {
	device       netlink.Link
	tcxType      ebpf.AttachType
	clsactParent uint32
	// priority and filterName are those of the clsact filter.
	priority   uint16
	filterName string
	// isOurs recognises the program by its name.
	isOurs func(name string) bool
}

func ingressHook(device netlink.Link) tcHook {
	hook := egressHook(device)
	hook.tcxType = ebpf.AttachTCXIngress
	hook.clsactParent = netlink.HANDLE_MIN_INGRESS
	return hook
}

func egressHook(device netlink.Link) tcHook {
	return tcHook{
		device:       device,
		tcxType:      ebpf.AttachTCXEgress,
		clsactParent: netlink.HANDLE_MIN_EGRESS,
		priority:     hostPriority,
		filterName:   ourPrefix + "host",
		isOurs:       isHostProgram,
	}
}

// replace attaches a program through tcx if it can and may, and otherwise through clsact. It then detaches what was
// attached through the other.
func (h tcHook) replace(program *ebpf.Program, forceClsact bool) error {
	earlier, hasTCX := h.openTCX()
	if earlier != nil {
		defer earlier.Close()
	}

	if !hasTCX || forceClsact {
		if err := h.setFilter(program); err != nil || earlier == nil {
			return err
		}
		return h.detachTCX()
	}
	if err := h.attachTCX(program, earlier); err != nil {
		return err
	}
	return h.deleteFilter()
}

// attachTCX attaches a program through tcx, in place of an earlier one that may be nil.
//
// The host programs run first on ingress and last on egress, so that other programs see the sockets' ports. Only the
// stitch program runs later.
func (h tcHook) attachTCX(program, earlier *ebpf.Program) error {
	anchor := link.Tail()
	if earlier != nil {
		if idOf(earlier) == idOf(program) {
			return nil // The kernel refuses to replace a program with itself.
		}
		anchor = link.ReplaceProgram(earlier)
	} else if h.tcxType == ebpf.AttachTCXIngress {
		anchor = link.Head()
	} else if stitcher, _ := stitchHook(h.device).openTCX(); stitcher != nil {
		defer stitcher.Close()
		anchor = link.BeforeProgram(stitcher)
	}
	return link.RawAttachProgram(link.RawAttachProgramOptions{
		Target:  h.device.Attrs().Index,
		Program: program,
		Attach:  h.tcxType,
		Anchor:  anchor,
	})
}

// idOf returns a program's ID, or 0 if the kernel does not tell it.
func idOf(program *ebpf.Program) (id ebpf.ProgramID) {
	if info, err := program.Info(); err == nil {
		id, _ = info.ID()
	}
	return id
}

// detach detaches the program, however it is attached.
func (h tcHook) detach() error {
	return errors.Join(h.detachTCX(), h.deleteFilter())
}

// A tcState says how a program is attached to a tcHook.
type tcState struct {
	isAttached bool
	// isFilter is true if it is attached through clsact.
	isFilter bool
	// isPreceded is true if someone else's filter runs before it, and may so keep packets from it.
	isPreceded bool
}

func (h tcHook) inspect() tcState {
	if program, _ := h.openTCX(); program != nil {
		return tcState{isAttached: program.Close() == nil}
	}
	if filter, _ := h.findFilter(); filter == nil {
		return tcState{}
	}
	runsEarlier := func(filter netlink.Filter) bool { return filter.Attrs().Priority < hostPriority }
	return tcState{isAttached: true, isFilter: true, isPreceded: slices.ContainsFunc(h.filters(), runsEarlier)}
}

// openAttached opens the program on the hook, however it is attached. It returns nil if there is none.
func (h tcHook) openAttached() *ebpf.Program {
	program, _ := h.openTCX()
	filter, _ := h.findFilter()
	if program == nil && filter != nil {
		program, _ = openIf(ebpf.ProgramID(filter.Id), h.isOurs)
	}
	return program
}

// openTCX opens the program that is attached through tcx, if any, and reports whether the kernel has tcx.
func (h tcHook) openTCX() (program *ebpf.Program, hasTCX bool) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: h.device.Attrs().Index, Attach: h.tcxType})
	if err != nil {
		return nil, false
	}
	for _, attached := range result.Programs {
		if program, _ := openIf(attached.ID, h.isOurs); program != nil {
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

func (h tcHook) filters() []netlink.Filter {
	filters, _ := netlink.FilterList(h.device, h.clsactParent) // Without the qdisc there are no filters.
	return filters
}

// findFilter returns our clsact filter, or nil. It fails if someone else's filter has its priority.
func (h tcHook) findFilter() (*netlink.BpfFilter, error) {
	for _, filter := range h.filters() {
		if filter.Attrs().Priority != h.priority {
			continue
		}
		if bpf, isBPF := filter.(*netlink.BpfFilter); isBPF && strings.HasPrefix(bpf.Name, ourPrefix) {
			return bpf, nil
		}
		return nil, fmt.Errorf("a %s filter with priority %d is in the way: give it another priority",
			filter.Type(), h.priority)
	}
	return nil, nil
}

// setFilter attaches a program as a clsact filter, in place of any earlier filter of ours.
func (h tcHook) setFilter(program *ebpf.Program) error {
	if _, err := h.findFilter(); err != nil {
		return err
	}

	err := netlink.QdiscAdd(h.clsact())
	if errors.Is(err, unix.EEXIST) {
		// An ingress qdisc would take an egress filter without complaint, and run it on incoming packets.
		qdiscs, _ := netlink.QdiscList(h.device)
		if slices.ContainsFunc(qdiscs, func(qdisc netlink.Qdisc) bool { return qdisc.Type() == "ingress" }) {
			return errIngressQdisc
		}
	} else if err != nil {
		return fmt.Errorf("add clsact (needs CONFIG_NET_SCH_INGRESS): %w", err)
	}

	return netlink.FilterReplace(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: h.device.Attrs().Index,
			Parent:    h.clsactParent,
			Handle:    1,
			Priority:  h.priority,
			Protocol:  unix.ETH_P_ALL,
		},
		Fd:           program.FD(),
		Name:         h.filterName,
		DirectAction: true,
	})
}

// deleteFilter deletes our clsact filter, if there is one. If that was the last filter, it deletes the qdisc too, so
// that the user can add one.
func (h tcHook) deleteFilter() error {
	filter, _ := h.findFilter()
	if filter == nil {
		return nil
	}
	if err := netlink.FilterDel(filter); err != nil {
		return err
	}
	if len(ingressHook(h.device).filters())+len(egressHook(h.device).filters()) > 0 {
		return nil
	}
	return netlink.QdiscDel(h.clsact())
}

func (h tcHook) clsact() netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: h.device.Attrs().Index,
		Parent:    netlink.HANDLE_CLSACT,
		Handle:    netlink.MakeHandle(0xffff, 0),
	}}
}
