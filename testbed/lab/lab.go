// Package lab makes, drives and removes labs, on this machine or spread over several.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/internal/machine/netns"
	"volur/service"
	"volur/topo/format"
	"volur/topo/graph"
	"volur/topo/predict"
)

// Lab is a handle on a lab that is up. It holds nothing open.
type Lab struct {
	Description
	Hostd   Hostds
	Service service.Client
	// Warn, if set, is told of each machine that a call has had to do without.
	Warn func(string)

	record *record
	parts  []*part
	warned sync.Map
}

func (r *record) handle() *Lab {
	l := &Lab{Description: r.Description, record: r}
	if r.Spread == nil || r.Part != "" {
		l.parts = []*part{r.partOn(r.Part, nil)}
	} else {
		for _, login := range r.Spread.Logins {
			l.parts = append(l.parts, r.partOn(login.Name, login))
		}
	}
	l.Hostd = Hostds{l, slices.DeleteFunc(slices.Clone(l.parts), func(p *part) bool { return p.hostd == nil })}
	l.Service = service.Client{Client: l.parts[0].client(r.Name, "service")}
	return l
}

// Names lists the labs of which anything is left: a folder, a namespace or a process.
func Names() ([]string, error) {
	names := spreadNames()
	if err := machine.RequireRoot(); err != nil && len(names) == 0 {
		return nil, err
	} else if err != nil {
		return names, nil //nolint:nilerr // labs on other machines need no root here
	}
	names = slices.Concat(VisibleNames(), markedLabs())
	folders, err := os.ReadDir(stateFolder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	namespaces, err := netns.List(namespacePrefix)
	for _, namespace := range namespaces {
		names = append(names, labOfNamespace(namespace))
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return checkName(name) != nil }), err
}

// ErrNoLab is the cause when no lab is up at all.
var ErrNoLab = errors.New("no lab is up")

// Choose returns name if there is such a lab. For "" it returns the only lab that there is.
func Choose(name string) (string, error) {
	if _, err := os.Stat(fileOf(name, recordFile)); err == nil && checkName(name) == nil {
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

// Open returns the lab that Choose picks.
func Open(name string) (*Lab, error) {
	name, err := Choose(name)
	if err != nil {
		return nil, err
	}
	if IsSpread(name) {
		return open(name, spreadFolder(name))
	}
	return OpenPart(name)
}

// OpenPart returns a lab of this machine's, or what this machine has of a spread one.
func OpenPart(name string) (*Lab, error) { return open(name, fileOf(name)) }

func open(name, folder string) (*Lab, error) {
	r, err := loadRecord(folder)
	if err != nil {
		return nil, fmt.Errorf("lab %s is starting or broken (%w): remove it with `volur down --lab %[1]s`", name, err)
	}
	return r.handle(), nil
}

// Host finds a host.
func (l *Lab) Host(name string) (Host, error) {
	names := make([]string, len(l.Hosts))
	for i, host := range l.Hosts {
		names[i] = host.Name
		if host.Name == name {
			return host, nil
		}
	}
	if slices.ContainsFunc(l.Switches, func(sw Switch) bool { return sw.Name == name }) {
		return Host{}, input.Errorf("%q is a switch, and only hosts and Linux routers run commands: name a host", name)
	}
	return Host{}, input.Unknown("host", name, names)
}

// IsHere reports whether a host runs on this machine.
func (l *Lab) IsHere(host Host) bool {
	return !host.External && !l.IsSpread() && host.Machine == l.record.Part
}

func (l *Lab) topology() (*graph.Topology, error) {
	return format.Load(filepath.Join(l.record.folder, topologyFile))
}

// Network returns a predictor for the state that the hosts hold, or that of the switches if hostd is not there.
func (l *Lab) Network(ctx context.Context) (*predict.Network, error) {
	t, err := l.topology()
	if err != nil {
		return nil, err
	}
	snapshot, err := l.state(ctx)
	if err != nil {
		return nil, err
	}
	return predict.At(t, snapshot), nil
}
