// Package lab brings labs up, drives them and takes them down, on this machine or distributed over several.
//
// NewPlan and Plan.Up make a lab, Open finds one that is up, and Down removes one. The methods of Lab talk to the
// lab's daemons. The rest of the work is done by the packages under internal, each of which imports only those
// below it in this list:
//
//	remote      runs a distributed lab over SSH, with a part on each machine
//	local       brings a lab or a part up on this machine, and takes it down
//	keeper      sets up hosts with settings of their own, and runs their commands
//	supervisor  starts and restarts the daemons
//	network     makes the namespaces and interfaces
//	routers     describes routers to their routing daemons, and starts those
//	hostexec    runs commands on hosts
//	container   runs images with runc
//	hostfiles   keeps the settings, output and files of hosts
//	store       keeps a lab's folder, lock and record
//	process     finds and stops processes
//	plan        works out what a lab will consist of, without root
//	naming      derives the names of files, namespaces and interfaces
//
// This package is not part of Volur's public API, and may change in any release.
package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"volur/internal/input"
	"volur/service"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/plan"
	"volur/testbed/lab/internal/remote"
	"volur/testbed/lab/internal/store"
	"volur/topo/graph"
	"volur/topo/predict"
)

type (
	// Description holds the facts about a lab that stay the same while it runs.
	Description = plan.Description
	// Host describes a host of a lab.
	Host = plan.Host
	// Switch describes a switch of a lab.
	Switch = plan.Switch
	// Machine describes a machine of a distributed lab.
	Machine = plan.Machine
	// Tap describes the TAP devices through which a virtual machine joins one link.
	Tap = plan.Tap
)

// Lab is a handle on a lab that is up. It holds nothing open, so it needs no closing.
type Lab struct {
	Description
	// Hostd talks to the hostd of whichever machine a host is on.
	Hostd Hostds
	// Service talks to the lab's service, or to the standby that has taken over.
	Service service.Client
	// Warn, if it is set, is told once of each machine or daemon that a call could not reach and did without.
	Warn func(string)

	record  *store.Record
	parts   []*part
	serving servingCache
	// warned is the set of warnings that Warn has been given.
	warned sync.Map
}

func newLab(r *store.Record) *Lab {
	l := &Lab{Description: r.Description, record: r}
	if r.IsDistributed() {
		for _, login := range r.Distribution.Logins {
			l.parts = append(l.parts, newPart(r, login.Name, remote.NewMachine(r.Name, login)))
		}
	} else {
		l.parts = []*part{newPart(r, r.Machine, nil)}
	}

	l.Hostd = newHostds(l)
	l.Service = l.serviceClient()
	return l
}

// Open returns the lab with a name. For "" it returns the only lab that is up.
func Open(name string) (*Lab, error) {
	name, err := Choose(name)
	if err != nil {
		return nil, err
	}
	if IsDistributed(name) {
		return open(name, store.LoadDistributed)
	}
	return OpenPart(name)
}

// ErrBroken is the cause when a lab exists and its record cannot be read.
var ErrBroken = errors.New("starting or broken")

// OpenPart returns a lab that runs on this machine, or this machine's part of a distributed lab.
func OpenPart(name string) (*Lab, error) { return open(name, store.LoadLocal) }

func open(name string, load func(lab string) (*store.Record, error)) (*Lab, error) {
	r, err := load(name)
	if err != nil {
		return nil, fmt.Errorf("lab %s is %w (%w): remove it with `volur down --lab %[1]s`", name, ErrBroken, err)
	}
	return newLab(r), nil
}

// IsDistributed reports whether the handle is on a whole distributed lab, which it drives over SSH.
func (l *Lab) IsDistributed() bool { return l.record.IsDistributed() }

// Host finds a host by its name.
func (l *Lab) Host(name string) (Host, error) {
	var names []string
	for _, host := range l.Hosts {
		if host.Name == name {
			return host, nil
		}
		names = append(names, host.Name)
	}
	if slices.ContainsFunc(l.Switches, func(sw Switch) bool { return sw.Name == name }) {
		return Host{}, input.Errorf("%q is a switch, and only hosts and Linux routers run commands: name a host", name)
	}
	return Host{}, input.UnknownNode("host", name, names)
}

// IsHere reports whether a host runs on this machine.
func (l *Lab) IsHere(host Host) bool {
	return !host.External && !l.IsDistributed() && host.Machine == l.record.Machine
}

// Network returns a predictor for the switch state that the hosts hold.
// If no hostd is running, it uses the state of the switches themselves.
func (l *Lab) Network(ctx context.Context) (*predict.Network, error) {
	t, err := l.record.LoadTopology()
	if err != nil {
		return nil, err
	}
	snapshot, err := l.switchState(ctx)
	if err != nil {
		return nil, err
	}
	return predict.At(t, snapshot), nil
}

// KeysFolder returns the folder with the lab's keys, and with the authority that can enrol more.
func (l *Lab) KeysFolder() string { return naming.File(l.Name, naming.KeysFolder) }

// InterfaceOf names the interface, in a lab's fabric namespace, that sends in a link direction.
func InterfaceOf(out graph.Direction) string { return naming.Interface(out) }
