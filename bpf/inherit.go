package bpf

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
)

// Heritage is the tables of programs that are attached, by name.
type Heritage map[string]*ebpf.Map

// Close lets go of them.
func (h Heritage) Close() {
	for _, table := range h {
		_ = table.Close()
	}
}

// Inherit returns the tables of the programs that an earlier hostd left on an interface, or nil.
func Inherit(name string) (Heritage, error) {
	device, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("find the interface %q: %w", name, err)
	}
	ingress, egress := tcHooksOf(device)
	programs := []*ebpf.Program{egress.attached(), ingress.attached()}
	if xdp := device.Attrs().Xdp; xdp != nil && xdp.Attached {
		program, _ := ours(ebpf.ProgramID(xdp.ProgId))
		programs = append(programs, program)
	}
	heritage := Heritage{}
	for _, program := range programs {
		if program != nil {
			err = errors.Join(err, heritage.addTablesOf(program), program.Close())
		}
	}
	if err != nil || programs[0] == nil {
		heritage.Close()
		return nil, err
	}
	return heritage, nil
}

func (h Heritage) addTablesOf(program *ebpf.Program) error {
	info, err := program.Info()
	if err != nil {
		return err
	}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		table, err := ebpf.NewMapFromID(id)
		var about *ebpf.MapInfo
		if err == nil {
			about, err = table.Info()
		}
		if err != nil {
			return fmt.Errorf("open a table of the attached programs: %w", err)
		}
		if strings.HasPrefix(about.Name, ourPrefix) && h[about.Name] == nil {
			h[about.Name] = table
		} else {
			_ = table.Close() // it holds constants, or another program has it too
		}
	}
	return nil
}
