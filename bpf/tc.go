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

// A tcHook is one direction of an interface.
type tcHook struct {
	device netlink.Link
	tcx    ebpf.AttachType
	parent uint32
}

func tcHooksOf(device netlink.Link) (ingress, egress tcHook) {
	return tcHook{device, ebpf.AttachTCXIngress, netlink.HANDLE_MIN_INGRESS}, tcHook{device, ebpf.AttachTCXEgress, netlink.HANDLE_MIN_EGRESS}
}

// ours opens a program if it is one of ours, and else returns nil and its name.
func ours(id ebpf.ProgramID) (*ebpf.Program, string) {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil, ""
	}
	info, err := program.Info()
	if err == nil && strings.HasPrefix(info.Name, ourPrefix) && !strings.HasPrefix(info.Name, ourPrefix+"port") {
		return program, info.Name
	}
	_ = program.Close()
	if err != nil {
		return nil, ""
	}
	return nil, info.Name
}

// onTCX returns our program on the hook, if any, and whether the kernel has tcx.
func (h tcHook) onTCX() (program *ebpf.Program, hasTCX bool) {
	attached, err := link.QueryPrograms(link.QueryOptions{Target: h.device.Attrs().Index, Attach: h.tcx})
	if err != nil {
		return nil, false
	}
	for i := 0; program == nil && i < len(attached.Programs); i++ {
		program, _ = ours(attached.Programs[i].ID)
	}
	return program, true
}

// onClsact returns our filter on the hook, if any. It fails if another has its priority.
func (h tcHook) onClsact() (*netlink.BpfFilter, error) { return h.filterAt(filterPriority) }

func (h tcHook) filterAt(priority uint16) (*netlink.BpfFilter, error) {
	filters, _ := netlink.FilterList(h.device, h.parent) // without the qdisc there are none
	for _, filter := range filters {
		if filter.Attrs().Priority != priority {
			continue
		}
		if bpf, isBPF := filter.(*netlink.BpfFilter); isBPF && strings.HasPrefix(bpf.Name, ourPrefix) {
			return bpf, nil
		}
		return nil, fmt.Errorf("a %s filter with priority %d is in the way: give it another priority", filter.Type(), priority)
	}
	return nil, nil
}

func (h tcHook) attach(program *ebpf.Program, clsact bool) error {
	if earlier, hasTCX := h.onTCX(); hasTCX && !clsact {
		// Ours come first on the way in and last on the way out, so others see the sockets' ports.
		options := link.RawAttachProgramOptions{Target: h.device.Attrs().Index, Program: program, Attach: h.tcx, Anchor: link.Tail()}
		if earlier != nil {
			defer earlier.Close()
			options.Anchor = link.ReplaceProgram(earlier)
		} else if h.tcx == ebpf.AttachTCXIngress {
			options.Anchor = link.Head()
		}
		return link.RawAttachProgram(options)
	}
	return h.filter(program, filterPriority, "host")
}

func (h tcHook) filter(program *ebpf.Program, priority uint16, name string) error {
	if _, err := h.filterAt(priority); err != nil {
		return err
	}
	index := h.device.Attrs().Index
	qdisc := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}}
	if err := netlink.QdiscAdd(qdisc); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add clsact (needs CONFIG_NET_SCH_INGRESS): %w", err)
	}
	attrs := netlink.FilterAttrs{LinkIndex: index, Parent: h.parent, Handle: 1, Priority: priority, Protocol: unix.ETH_P_ALL}
	return netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: attrs, Fd: program.FD(), Name: ourPrefix + name, DirectAction: true})
}

func (h tcHook) detachTCX() error {
	program, _ := h.onTCX()
	if program == nil {
		return nil
	}
	defer program.Close()
	return link.RawDetachProgram(link.RawDetachProgramOptions{Target: h.device.Attrs().Index, Program: program, Attach: h.tcx})
}

func (h tcHook) detachClsact() error {
	if filter, _ := h.onClsact(); filter != nil {
		return netlink.FilterDel(filter)
	}
	return nil
}

// put attaches a program in one way and takes off what an earlier hostd attached in the other.
func (h tcHook) put(program *ebpf.Program, clsact bool) error {
	if err := h.attach(program, clsact); err != nil {
		return err
	}
	if earlier, hasTCX := h.onTCX(); hasTCX && !clsact {
		return errors.Join(earlier.Close(), h.detachClsact())
	}
	return h.detachTCX()
}

// attached returns our program on the hook, or nil.
func (h tcHook) attached() *ebpf.Program {
	program, _ := h.onTCX()
	if filter, _ := h.onClsact(); program == nil && filter != nil {
		program, _ = ours(ebpf.ProgramID(filter.Id))
	}
	return program
}
