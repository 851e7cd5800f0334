package lab

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/switchd/control"
	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/store"
)

// NameVariable is the environment variable that names the lab for commands that are given none.
const NameVariable = naming.LabVariable

// ErrNoLab is the cause of Choose's error when no lab is up at all.
var ErrNoLab = errors.New("no lab is up")

// Names lists, in sorted order, the labs of which anything is left: a folder, a namespace or a process.
// Without root it lists only distributed labs, and fails if there are none.
func Names() ([]string, error) {
	if rootErr := machine.RequireRoot(); rootErr != nil {
		if names := store.DistributedLabs(); len(names) > 0 {
			return names, nil
		}
		return nil, rootErr
	}

	names, err := local.Labs()
	names = append(names, store.PublicLabs()...)
	names = slices.DeleteFunc(names, func(name string) bool { return naming.CheckLab(name) != nil })
	slices.Sort(names)
	return slices.Compact(names), err
}

// Choose returns name if there is such a lab. For "" it returns the name of the only lab that there is.
func Choose(name string) (string, error) {
	// A lab that has its record here needs no search through all processes.
	if _, err := os.Stat(naming.File(name, naming.RecordFile)); err == nil && naming.CheckLab(name) == nil {
		return name, nil
	}

	names, err := Names()
	switch {
	case err != nil:
		return "", err
	case len(names) == 0:
		return "", input.Errorf("%w: start one with `volur up paper`", ErrNoLab)
	case name == "" && len(names) > 1:
		return "", input.Errorf("%d labs are up: pick one with --lab, from %s", len(names), strings.Join(names, ", "))
	case name == "":
		return names[0], nil
	case !slices.Contains(names, name):
		return "", input.Unknown("lab", name, names)
	}
	return name, nil
}

// IsDistributed reports whether there is a distributed lab with a name.
func IsDistributed(name string) bool { return store.IsDistributed(name) }

// List returns the Info of every lab that Names lists. A lab that cannot be inspected has only a name, and is Broken.
func List(ctx context.Context) ([]Info, error) {
	names, err := Names()
	infos := make([]Info, len(names))
	for i, name := range names {
		infos[i] = infoOrBroken(ctx, name)
	}
	return infos, err
}

func infoOrBroken(ctx context.Context, name string) Info {
	if l, err := Open(name); err == nil {
		if info, err := l.Info(ctx); err == nil {
			return info
		}
	}
	// The empty lists keep null out of the JSON.
	info := newInfo(Description{Name: name, Hosts: []Host{}, Switches: []Switch{}}, Broken)
	info.Links = []control.Link{}
	return info
}

// NodeNames holds the names of a lab's hosts and switches.
type NodeNames = store.NodeNames

// VisibleNames lists the labs that can be seen without root. It is for shell completion.
func VisibleNames() []string { return store.PublicLabs() }

// VisibleNodes returns the names of a lab's nodes, or for "" those of the only lab. It needs no root, and returns no
// names if there is no such lab. It is for shell completion.
func VisibleNodes(name string) NodeNames {
	if all := VisibleNames(); name == "" && len(all) == 1 {
		name = all[0]
	}
	return store.PublicNodeNames(name)
}
