package lab

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/topo/forward"
)

// Every switchd of a lab is told of every fault and link setting, and each applies what is its own.

// Status returns the links as they are now.
func (l *Lab) Status(ctx context.Context) (control.Status, error) {
	statuses, _, err := askAll(l, l.parts, func(p *part) (control.Status, error) { return p.switchd.Status(ctx) })
	if err != nil {
		return control.Status{}, err
	}
	return control.MergeStatuses(statuses), nil
}

// Stats returns the counters, and with reset starts them anew.
func (l *Lab) Stats(ctx context.Context, reset bool) (control.Stats, error) {
	all, answered, err := askAll(l, l.parts, func(p *part) (control.Stats, error) { return p.switchd.Stats(ctx, reset) })
	if err != nil || !l.IsSpread() {
		return append(all, control.Stats{})[0], err
	}
	for i := range all {
		for j, problem := range all[i].Problems {
			all[i].Problems[j] = fmt.Sprintf("on %s, %s", answered[i].name, problem)
		}
	}
	for _, p := range l.parts {
		if !slices.Contains(answered, p) {
			all[0].Problems = append(all[0].Problems, fmt.Sprintf("machine %s gives no account", p.name))
		}
	}
	return control.MergeStats(all), nil
}

// SetLink changes a link and returns what it has become.
func (l *Lab) SetLink(ctx context.Context, change control.LinkChange) ([]control.Link, error) {
	links, _, err := askAll(l, l.parts, func(p *part) ([]control.Link, error) { return p.switchd.SetLink(ctx, change) })
	return append(links, nil)[0], err
}

// AddFault starts a fault, or schedules it.
func (l *Lab) AddFault(ctx context.Context, fault control.Fault) (control.FaultStatus, error) {
	id := 0 // for the one switchd to choose
	if len(l.parts) > 1 {
		others, err := l.Faults(ctx)
		id = 1
		if err != nil {
			return control.FaultStatus{}, err
		} else if len(others) > 0 {
			id += others[len(others)-1].ID
		}
	}
	added, _, err := askAll(l, l.parts, func(p *part) (control.FaultStatus, error) { return p.switchd.AddFault(ctx, fault, id) })
	return append(added, control.FaultStatus{})[0], err
}

// Faults lists the faults that have not ended.
func (l *Lab) Faults(ctx context.Context) ([]control.FaultStatus, error) {
	lists, _, err := askAll(l, l.parts, func(p *part) ([]control.FaultStatus, error) { return p.switchd.Faults(ctx) })
	return control.MergeFaults(lists), err
}

// ClearFaults ends the faults with these IDs, or all if there are none, and returns them.
func (l *Lab) ClearFaults(ctx context.Context, ids []int) ([]control.FaultStatus, error) {
	var refusals atomic.Int32 // one that was away when a fault began does not know it
	lists, _, err := askAll(l, l.parts, func(p *part) ([]control.FaultStatus, error) {
		cleared, err := p.switchd.ClearFaults(ctx, ids)
		if input.IsBad(err) && int(refusals.Add(1)) < len(l.parts) {
			return nil, nil
		}
		return cleared, err
	})
	return control.MergeFaults(lists), err
}

// Converge waits until routes have followed the link changes made so far, and the hosts have heard.
// It does not wait for a hostd or a service that is not there.
func (l *Lab) Converge(ctx context.Context) error {
	const patience = 5 * time.Second
	_, _, err := askAll(l, l.parts, func(p *part) (uint64, error) { return p.switchd.Converge(ctx) })
	if _, serviceErr := l.Service.Status(ctx); err != nil || serviceErr != nil || l.NoDissemination || len(l.Hostd.parts) == 0 {
		return err
	}
	versions, err := l.switchVersions(ctx)
	for deadline := time.Now().Add(patience); err == nil; time.Sleep(2 * time.Millisecond) {
		var heard [][]uint64
		heard, _, err = askAll(l, l.Hostd.parts, func(p *part) ([]uint64, error) { return p.hostd.SwitchVersions(ctx) })
		if isAway(err) {
			return nil
		} else if err == nil && !slices.ContainsFunc(heard, func(held []uint64) bool { return isBehind(held, versions) }) {
			return nil
		} else if err == nil && time.Now().After(deadline) {
			return fmt.Errorf("the switches have converged and the hosts have not heard in %v: see %s", patience, fileOf(l.Name, "service.log"))
		}
	}
	return err
}

func isBehind(held, wanted []uint64) bool {
	for sw, version := range wanted {
		if sw >= len(held) || held[sw] < version {
			return true
		}
	}
	return false
}

// switchVersions returns each switch's own, or 0 for one that cannot be asked.
func (l *Lab) switchVersions(ctx context.Context) ([]uint64, error) {
	answers, parts, err := askAll(l, l.parts, func(p *part) ([]uint64, error) { return p.switchd.SwitchVersions(ctx) })
	versions := make([]uint64, len(l.Switches))
	for i, p := range parts {
		for index, sw := range l.Switches {
			if sw.Machine == p.name && !sw.External {
				versions[index] = answers[i][index]
			}
		}
	}
	if len(l.routers()) > 0 {
		// Those of Linux routers are the agent's.
		reported, _ := localapi.Call[[]uint64](ctx, l.parts[0].client(l.Name, "agent"), http.MethodGet, "/versions", nil)
		for index, sw := range l.Switches {
			if sw.Namespace != "" {
				versions[index] = append(reported, make([]uint64, len(l.Switches))...)[index]
			}
		}
	}
	return versions, err
}

// state returns that which the hosts hold, or that of the switches if no hostd is there.
func (l *Lab) state(ctx context.Context) (*forward.Snapshot, error) {
	snapshot, _, err := askOne(l, l.Hostd.parts, func(p *part) (*forward.Snapshot, error) { return p.hostd.State(ctx) })
	if errors.Is(err, localapi.ErrNotRunning) && len(l.routers()) > 0 {
		return l.Service.State(ctx) // switchd knows only what it has asked of them
	} else if errors.Is(err, localapi.ErrNotRunning) {
		snapshot, _, err = askOne(l, l.parts, func(p *part) (*forward.Snapshot, error) { return p.switchd.State(ctx) })
	}
	return snapshot, err
}
