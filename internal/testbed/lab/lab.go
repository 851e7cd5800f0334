// Package lab makes, drives and removes labs on this machine.
package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	hostdcontrol "volur/internal/hostd/control"
	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/machine"
	"volur/internal/netns"
	"volur/internal/service"
	"volur/internal/switchd/control"
	"volur/internal/topo/format"
	"volur/internal/topo/graph"
	"volur/internal/topo/predict"
)

// Lab is a handle on a lab that is up. It holds nothing open.
type Lab struct {
	Description
	// Client talks to the lab's switchd.
	*control.Client
	Hostd   hostdcontrol.Client
	Service service.Client
}

func (r *record) handle() *Lab {
	return &Lab{
		Description: r.Description, Client: control.NewClient(socketOf(r.Name, "switchd")),
		Hostd:   hostdcontrol.Client{Client: localapi.NewClient("hostd", socketOf(r.Name, "hostd"))},
		Service: service.Client{Client: localapi.NewClient("service", socketOf(r.Name, "service"))},
	}
}

// Names lists the labs of which anything is left: a folder, a namespace or a process.
func Names() ([]string, error) {
	if err := machine.RequireRoot(); err != nil {
		return nil, err
	}
	names := markedLabs()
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
	r, err := loadRecord(name)
	if err != nil {
		return nil, fmt.Errorf("lab %s is starting or broken (%w): remove it with `volur down --lab %[1]s`", name, err)
	}
	return r.handle(), nil
}

// Host finds a host.
func (l *Lab) Host(name string) (Host, error) {
	names := make([]string, len(l.Hosts))
	for i, host := range l.Hosts {
		if names[i] = host.Name; host.Name == name {
			return host, nil
		}
	}
	if slices.ContainsFunc(l.Switches, func(sw Switch) bool { return sw.Name == name }) {
		return Host{}, input.Errorf("%q is a switch, and only hosts run commands: name a host", name)
	}
	return Host{}, input.Unknown("host", name, names)
}

// Info returns the lab as it is now.
func (l *Lab) Info(ctx context.Context) (Info, error) {
	info := Info{Description: l.Description, State: "running", PIDs: []int{}, Daemons: map[string]int{}}
	for _, name := range l.DaemonNames() {
		if pid, listens := localapi.Listener(socketOf(l.Name, name)); listens {
			info.PIDs, info.Daemons[name] = append(info.PIDs, pid), pid
		}
	}
	namespaces, err := namespacesOf(l.Name)
	if err != nil {
		return info, err
	}
	if len(namespaces) <= len(l.Hosts) || len(info.PIDs) < len(l.DaemonNames()) {
		info.State = "broken"
	}
	if info.Status, err = l.Status(ctx); !errors.Is(err, localapi.ErrNotRunning) {
		return info, err
	}
	t, err := l.topology()
	if err != nil {
		return info, err
	}
	info.State, info.Status = "broken", plannedStatus(t, false)
	return info, nil
}

func plannedStatus(t *graph.Topology, up bool) control.Status {
	status := control.Status{Version: 1, Modes: map[string]int{}}
	for i := range t.Links {
		status.Links = append(status.Links, control.DescribeLink(t, i, t.Links[i].Shapes, up))
	}
	return status
}

func (l *Lab) topology() (*graph.Topology, error) { return format.Load(fileOf(l.Name, topologyFile)) }

// Network returns a predictor for the state that the hosts hold, or that of the switches if hostd is not there.
func (l *Lab) Network(ctx context.Context) (*predict.Network, error) {
	t, err := l.topology()
	if err != nil {
		return nil, err
	}
	snapshot, err := l.Hostd.State(ctx)
	if errors.Is(err, localapi.ErrNotRunning) {
		snapshot, err = l.State(ctx)
	}
	if err != nil {
		return nil, err
	}
	return predict.At(t, snapshot), nil
}

// Converge waits until routes have followed the link changes made so far, and the hosts have heard.
// It does not wait for a hostd or a service that is not there.
func (l *Lab) Converge(ctx context.Context) error {
	const patience = 5 * time.Second
	version, err := l.Client.Converge(ctx)
	if _, serviceRuns := localapi.Listener(socketOf(l.Name, "service")); err != nil || !serviceRuns || l.NoDissemination {
		return err
	}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		status, err := l.Hostd.Status(ctx)
		if errors.Is(err, localapi.ErrNotRunning) || err == nil && status.SwitchVersion >= version {
			return nil
		} else if err != nil {
			return err
		}
	}
	return fmt.Errorf("the switches have converged and the hosts have not heard in %v: see %s", patience, fileOf(l.Name, "service.log"))
}
