package switchd

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// routes keeps the switches' state in step with their links. A link that goes down leaves its two
// switches' groups at once. All switches get new routes a convergence time later, in one step, so
// there is never a loop.
type routes struct {
	topology    *graph.Topology
	router      *routing.Router
	convergence time.Duration
	runs        func(sw int) bool
	underCONGA  bool
	apply       func(dataplane.Change)
	install     func(old, states []*forward.State)

	mutex    sync.Mutex
	snapshot *forward.Snapshot
	causes   map[int]int   // by link: how many things hold it down
	changed  chan struct{} // closed at the next snapshot
	timer    *time.Timer
	pending  chan struct{} // closed at the next convergence; nil if none is due
}

func newRoutes(config *Config) (*routes, []*forward.Table) {
	t := config.Topology
	r := &routes{
		topology: t, router: routing.New(t), convergence: t.Convergence * time.Duration(config.Scale), runs: config.Runs, install: config.installRoutes, underCONGA: config.Balance == dataplane.BalanceCONGA,
		snapshot: &forward.Snapshot{Version: 1}, causes: map[int]int{}, changed: make(chan struct{}),
	}
	tables := make([]*forward.Table, len(t.Switches))
	for sw := range tables {
		r.snapshot.Switches = append(r.snapshot.Switches, r.stateOf(r.router, sw))
		tables[sw] = forward.Compile(r.snapshot.Switches[sw])
	}
	r.install(nil, r.snapshot.Switches)
	return r, tables
}

func (r *routes) stateOf(router *routing.Router, sw int) *forward.State {
	state := router.State(sw)
	if r.underCONGA && len(r.topology.Switches[sw].HostPorts()) > 0 {
		state.Unpredictable = "runs CONGA, and picks an uplink for each flowlet by congestion"
	}
	return state
}

func (r *routes) current() (*forward.Snapshot, map[int]bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.snapshot, r.downLinks()
}

// watch is the client.Source of the switches' state. It has nil for those that run elsewhere or have an agent.
func (r *routes) watch() ([]*forward.State, <-chan struct{}) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	states := slices.Clone(r.snapshot.Switches)
	for sw := range states {
		if !r.runs(sw) || states[sw].Hash.IsLinux() {
			states[sw] = nil
		}
	}
	return states, r.changed
}

func (r *routes) downLinks() map[int]bool {
	down := map[int]bool{}
	for link := range r.causes {
		down[link] = true
	}
	return down
}

// hold adds or removes one cause for links to be down.
func (r *routes) hold(links []int, down bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	changed := map[int]bool{}
	for _, link := range links {
		wasDown := r.causes[link] > 0
		if down {
			r.causes[link]++
		} else if r.causes[link]--; r.causes[link] == 0 {
			delete(r.causes, link)
		}
		if wasDown != (r.causes[link] > 0) {
			changed[link] = down
		}
	}
	if len(changed) == 0 {
		return
	}
	r.failOver(changed)
	if r.pending == nil { // not put off by later changes, or a flapping link would stop convergence
		r.pending = make(chan struct{})
		r.timer = time.AfterFunc(r.convergence, r.converge)
	}
}

func (r *routes) failOver(changed map[int]bool) {
	down, states := r.downLinks(), map[int]*forward.State{}
	for link := range changed {
		for _, end := range r.topology.Links[link].Ends {
			if !end.IsHost {
				state := *r.snapshot.Switches[end.Index]
				state.Ports = routing.Ports(r.topology, end.Index, down)
				states[end.Index] = &state
			}
		}
	}
	r.publish(states, changed)
}

func (r *routes) converge() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	router := r.router.Without(r.downLinks())
	states := map[int]*forward.State{}
	for sw, old := range r.snapshot.Switches {
		if state := r.stateOf(router, sw); !old.DiffTo(state).Empty() {
			states[sw] = state
		}
	}
	if len(states) > 0 {
		r.publish(states, nil)
	}
	close(r.pending)
	r.pending = nil
}

// publish makes new states the next version.
func (r *routes) publish(states map[int]*forward.State, links map[int]bool) {
	next := &forward.Snapshot{Version: r.snapshot.Version + 1, Switches: slices.Clone(r.snapshot.Switches)}
	change := dataplane.Change{Tables: map[int]*forward.Table{}, Down: links}
	for sw, state := range states {
		state.Version, next.Switches[sw], change.Tables[sw] = next.Version, state, forward.Compile(state)
	}
	r.apply(change)
	r.install(r.snapshot.Switches, next.Switches)
	close(r.changed)
	r.snapshot, r.changed = next, make(chan struct{})
	slog.Debug("new state", "version", next.Version, "switches", len(states), "links_down", len(r.causes))
}

// awaitConvergence returns once routes have followed every change made before the call.
func (r *routes) awaitConvergence(ctx context.Context) {
	r.mutex.Lock()
	pending := r.pending
	r.mutex.Unlock()
	if pending != nil {
		select {
		case <-pending:
		case <-ctx.Done():
		}
	}
}

func (r *routes) stop() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.timer != nil {
		r.timer.Stop()
	}
}
