package bpf

import (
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
	_, egress := tcHooksOf(device) // which uses every table
	program, _ := egress.onTCX()
	if filter, _ := egress.onClsact(); program == nil && filter != nil {
		program, _ = ours(ebpf.ProgramID(filter.Id))
	}
	if program == nil {
		return nil, nil
	}
	defer program.Close()
	return tablesOf(program)
}

func tablesOf(program *ebpf.Program) (Heritage, error) {
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	heritage := Heritage{}
	for _, id := range ids {
		table, err := ebpf.NewMapFromID(id)
		var about *ebpf.MapInfo
		if err == nil {
			about, err = table.Info()
		}
		if err != nil {
			heritage.Close()
			return nil, fmt.Errorf("open a table of the attached programs: %w", err)
		}
		if strings.HasPrefix(about.Name, ourPrefix) {
			heritage[about.Name] = table
		} else {
			_ = table.Close() // it holds constants
		}
	}
	return heritage, nil
}
