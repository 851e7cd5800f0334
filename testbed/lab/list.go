package lab

import (
	"context"
	"maps"
	"slices"
	"strings"

	"volur/switchd/control"
)

// List returns every lab of which anything is left.
func List(ctx context.Context) ([]Info, error) {
	names, err := Names()
	infos := make([]Info, len(names))
	for i, name := range names {
		infos[i] = Info{
			Description: Description{Name: name, Hosts: []Host{}, Switches: []Switch{}},
			State:       Broken, PIDs: []int{}, Daemons: map[string]int{}, Status: control.Status{Links: []control.Link{}},
		}
		if l, err := Open(name); err == nil {
			if info, err := l.Info(ctx); err == nil {
				infos[i] = info
			}
		}
	}
	return infos, err
}

// Modes names the AF_XDP modes that a lab's interfaces are in.
func Modes(counts map[string]int) string {
	return strings.Join(slices.Sorted(maps.Keys(counts)), " and ")
}
