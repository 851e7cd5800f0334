package bpf

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
)

// InheritedMaps holds the maps of the host programs that an earlier hostd left attached, by their names in the kernel.
// Those names and the maps' layouts are the same in every release.
type InheritedMaps map[string]*ebpf.Map

// Inherit returns the maps of the host programs on the named interface, or nil if it has no egress program of ours.
func Inherit(name string) (InheritedMaps, error) {
	device, err := findInterface(name)
	if err != nil {
		return nil, err
	}

	egress := egressHook(device).openAttached()
	programs := []*ebpf.Program{egress, ingressHook(device).openAttached()}
	if xdp := device.Attrs().Xdp; xdp != nil && xdp.Attached {
		program, _ := openIf(ebpf.ProgramID(xdp.ProgId), isHostProgram)
		programs = append(programs, program)
	}

	maps := InheritedMaps{}
	for _, program := range programs {
		if program != nil {
			err = errors.Join(err, maps.addMapsOf(program), program.Close())
		}
	}
	if err != nil || egress == nil {
		maps.Close()
		return nil, err
	}
	return maps, nil
}

// Close releases the maps. Programs that use them keep them alive.
func (maps InheritedMaps) Close() {
	for _, m := range maps {
		_ = m.Close()
	}
}

func (maps InheritedMaps) addMapsOf(program *ebpf.Program) error {
	programInfo, err := program.Info()
	if err != nil {
		return err
	}

	ids, _ := programInfo.MapIDs()
	for _, id := range ids {
		m, name, err := openMap(id)
		if err != nil {
			return fmt.Errorf("open a map of the attached programs: %w", err)
		}
		if strings.HasPrefix(name, ourPrefix) && maps[name] == nil {
			maps[name] = m
		} else {
			_ = m.Close() // The map only holds constants, or it was already found through another program.
		}
	}
	return nil
}

func openMap(id ebpf.MapID) (m *ebpf.Map, name string, err error) {
	m, err = ebpf.NewMapFromID(id)
	if err != nil {
		return nil, "", err
	}
	info, err := m.Info()
	if err != nil {
		return nil, "", errors.Join(err, m.Close())
	}
	return m, info.Name, nil
}
