package lab

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/testbed/lab/internal/local"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// The states of a lab, and of a machine of a distributed lab.
const (
	// Planned is the state of a lab that has not been brought up.
	Planned = "planned"
	// Running means that all namespaces exist and all daemons run.
	Running = "running"
	// Broken means that a namespace is missing or a daemon has died.
	Broken = "broken"
	// Unreachable is the state of a machine that SSH cannot reach. Its lab is Broken.
	Unreachable = "unreachable"
)

// Info is a lab's description together with its current state.
type Info struct {
	Description
	// State is Planned, Running or Broken.
	State string `json:"state"`
	// PIDs lists the processes of the daemons that run on this machine.
	PIDs []int `json:"pids"`
	// Daemons has the same PIDs by the daemons' names.
	Daemons map[string]int `json:"daemons"`
	// ServiceMachine names the machine of a distributed lab whose service is in use.
	ServiceMachine string `json:"service_machine,omitzero"`
	// Commands has the state of each host's own command or container, by the host's name.
	Commands map[string]CommandStatus `json:"commands,omitempty"`
	control.Status
}

// newInfo returns an Info without daemons. Its lists are empty and not nil, which keeps null out of the JSON.
func newInfo(description Description, state string) Info {
	return Info{Description: description, State: state, PIDs: []int{}, Daemons: map[string]int{}}
}

var checkHealth = RegisterPartFunc("health", func(_ context.Context, l *Lab, _ struct{}) (local.Health, error) {
	return local.CheckHealth(l.record)
})

// Info returns the lab's current state.
func (l *Lab) Info(ctx context.Context) (Info, error) {
	info := newInfo(l.Description, Running)
	healths, err := checkHealth(ctx, l, struct{}{})
	if err != nil && !l.IsDistributed() {
		return info, err
	}
	l.warnOnce(err)
	if slices.ContainsFunc(l.parts, func(p *part) bool { return !healths[p.machine].IsWhole }) {
		info.State = Broken
	}

	info.Commands = map[string]CommandStatus{}
	for _, health := range healths {
		maps.Copy(info.Commands, health.Commands)
	}

	if l.IsDistributed() {
		info.Machines = machinesWithState(l.Machines, healths)
		if serving := l.servingPart(ctx).machine; healths[serving].Daemons[naming.Service] != 0 {
			info.ServiceMachine = serving
		}
	} else {
		info.Daemons = healths[l.record.Machine].Daemons
		for _, daemon := range l.record.LocalDaemons() {
			if pid, isRunning := info.Daemons[daemon]; isRunning {
				info.PIDs = append(info.PIDs, pid)
			}
		}
	}

	info.Status, err = l.Status(ctx)
	noSwitchdAnswers := errors.Is(err, localapi.ErrNotRunning) || err != nil && l.IsDistributed()
	if !noSwitchdAnswers {
		return info, err
	}

	// Without a switchd, every link is down.
	t, err := l.record.LoadTopology()
	if err != nil {
		return info, err
	}
	info.State = Broken
	info.Status = statusFromTopology(t, false)
	return info, nil
}

// machinesWithState returns a copy of machines with the state and the daemons of each.
// healths has an entry for each machine that was reached.
func machinesWithState(machines []Machine, healths map[string]local.Health) []Machine {
	machines = slices.Clone(machines)
	for i := range machines {
		machine := &machines[i]
		health, wasReached := healths[machine.Name]
		machine.Daemons = health.Daemons
		switch {
		case !wasReached:
			machine.State = Unreachable
		case health.IsWhole:
			machine.State = Running
		default:
			machine.State = Broken
		}
	}
	return machines
}

// Info describes the lab that Up would make.
func (p *Plan) Info() Info {
	info := newInfo(p.plan.Describe(), Planned)
	info.Status = statusFromTopology(p.Topology(), true)
	return info
}

// statusFromTopology describes the links as the topology sets them, for when there is no switchd to ask.
func statusFromTopology(t *graph.Topology, linksAreUp bool) control.Status {
	status := control.Status{Version: 1, Modes: map[string]int{}}
	for i := range t.Links {
		status.Links = append(status.Links, control.DescribeLink(t, i, t.Links[i].Shapes, linksAreUp))
	}
	return status
}

// Modes names the AF_XDP modes in use, such as "generic and native", given the number of interfaces in each mode.
func Modes(counts map[string]int) string {
	return strings.Join(slices.Sorted(maps.Keys(counts)), " and ")
}
