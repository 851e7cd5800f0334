package lab

import (
	"context"
	"errors"
	"slices"

	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/topo/graph"
)

// The states of a lab, and of a machine of one.
const (
	Planned     = "planned"
	Running     = "running"
	Broken      = "broken"
	Unreachable = "unreachable"
)

// Info is a lab as it is now.
type Info struct {
	Description
	// State is "running", "broken" if a part has died or is missing, or "planned".
	State string `json:"state"`
	// PIDs are those of the daemons that live on this machine.
	PIDs []int `json:"pids"`
	// Daemons has the same by name.
	Daemons map[string]int `json:"daemons"`
	control.Status
}

// A health is that of what a lab has on one machine.
type health struct {
	IsWhole bool
	Daemons map[string]int
}

var checkHealth = NewErrand("health", func(_ context.Context, l *Lab, _ struct{}) (health, error) {
	h := health{Daemons: map[string]int{}}
	wanted := l.record.daemonsOn(l.record.Part)
	for _, name := range wanted {
		if pid, listens := localapi.Listener(socketOf(l.Name, name)); listens {
			h.Daemons[name] = pid
		}
	}
	namespaces, err := namespacesOf(l.Name)
	hosts := slices.DeleteFunc(slices.Clone(l.Hosts), func(host Host) bool { return !l.IsHere(host) })
	h.IsWhole = len(namespaces) > len(hosts)+len(l.routers()) && len(h.Daemons) == len(wanted)
	return h, err
})

// Info returns the lab as it is now.
func (l *Lab) Info(ctx context.Context) (Info, error) {
	info := Info{Description: l.Description, State: Running, PIDs: []int{}, Daemons: map[string]int{}}
	healths, err := checkHealth(ctx, l, struct{}{})
	if err != nil && !l.IsSpread() {
		return info, err
	}
	l.warnOnce(err)
	if slices.ContainsFunc(l.parts, func(p *part) bool { return !healths[p.name].IsWhole }) {
		info.State = Broken
	}
	if l.IsSpread() {
		info.Machines = slices.Clone(l.Machines)
		for i, m := range info.Machines {
			h, isReached := healths[m.Name]
			info.Machines[i].Daemons = h.Daemons
			switch {
			case !isReached:
				info.Machines[i].State = Unreachable
			case h.IsWhole:
				info.Machines[i].State = Running
			default:
				info.Machines[i].State = Broken
			}
		}
	} else {
		info.Daemons = healths[l.record.Part].Daemons
		for _, name := range l.record.daemonsOn(l.record.Part) {
			if pid, lives := info.Daemons[name]; lives {
				info.PIDs = append(info.PIDs, pid)
			}
		}
	}
	info.Status, err = l.Status(ctx)
	if !errors.Is(err, localapi.ErrNotRunning) && (err == nil || !l.IsSpread()) {
		return info, err
	}
	t, err := l.topology()
	if err != nil {
		return info, err
	}
	info.State, info.Status = Broken, plannedStatus(t, false)
	return info, nil
}

// Info returns what Up would make.
func (p *Plan) Info() Info {
	return Info{Description: p.describe(), State: Planned, PIDs: []int{}, Daemons: map[string]int{}, Status: plannedStatus(p.config.Topology, true)}
}

func plannedStatus(t *graph.Topology, up bool) control.Status {
	status := control.Status{Version: 1, Modes: map[string]int{}}
	for i := range t.Links {
		status.Links = append(status.Links, control.DescribeLink(t, i, t.Links[i].Shapes, up))
	}
	return status
}
