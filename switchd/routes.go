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

// routes keeps the switch state in step with the links. When a link goes down, the switches at its ends drop it from
// their groups at once. One convergence time later all switches get new routes in a single step, so there is never
// a loop.
type routes struct {
	topology *graph.Topology
	// router computes the routes of the topology with all links up.
	router *routing.Router
	// convergenceTime is in real time.
	convergenceTime time.Duration
	runsHere        func(sw int) bool
	usesCONGA       bool

	updatePlane        func(dataplane.Change)
	updateLinuxRouters func(oldStates, newStates []*forward.State)
	// setCarriers tells the routers with external routing whether a link is down.
	setCarriers func(link int, down bool)

	mutex    sync.Mutex
	snapshot *forward.Snapshot
	// downCauses counts, by link, the causes for it to be down. A link that is up has no entry.
	downCauses map[int]int
	// changed is closed when snapshot is replaced.
	changed chan struct{}
	// converged is closed at the next convergence. It is nil if none is due.
	converged        chan struct{}
	convergenceTimer *time.Timer
}

// newRoutes computes the first state of every switch, and returns the forwarding tables for the dataplane to start
// with. The caller must set updatePlane.
func newRoutes(config *Config) (*routes, []*forward.Table) {
	t := config.Topology
	r := &routes{
		topology:           t,
		router:             routing.New(t),
		convergenceTime:    t.Convergence * time.Duration(config.Scale),
		runsHere:           config.Runs,
		usesCONGA:          config.Balance == dataplane.BalanceCONGA,
		updateLinuxRouters: config.updateLinuxRouters,
		setCarriers:        func(int, bool) {},
		snapshot:           &forward.Snapshot{Version: 1},
		downCauses:         map[int]int{},
		changed:            make(chan struct{}),
	}

	tables := make([]*forward.Table, len(t.Switches))
	for sw := range tables {
		state := r.computeState(r.router, sw)
		r.snapshot.Switches = append(r.snapshot.Switches, state)
		tables[sw] = forward.Compile(state)
	}
	r.updateLinuxRouters(nil, r.snapshot.Switches)
	return r, tables
}

func (r *routes) computeState(router *routing.Router, sw int) *forward.State {
	state := router.State(sw)
	if r.usesCONGA && len(r.topology.Switches[sw].HostPorts()) > 0 {
		state.Unpredictable = "runs CONGA, and picks an uplink for each flowlet by congestion"
	}
	return state
}

// current returns the state of all switches, and the set of links that are down.
func (r *routes) current() (*forward.Snapshot, map[int]bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.snapshot, r.downLinks()
}

// watch is the client.Source of the switch state that this switchd reports to the service. The state is nil for
// a switch that another machine runs, and for a Linux router, which its agent reports.
func (r *routes) watch() ([]*forward.State, <-chan struct{}) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	states := slices.Clone(r.snapshot.Switches)
	for sw := range states {
		if !r.runsHere(sw) || states[sw].Hash.IsLinux() {
			states[sw] = nil
		}
	}
	return states, r.changed
}

// downLinks returns the set of links that are down. The caller holds the mutex.
func (r *routes) downLinks() map[int]bool {
	down := map[int]bool{}
	for link := range r.downCauses {
		down[link] = true
	}
	return down
}

// A markDownFunc adds one cause for each of some links to be down, or removes one if down is false.
// Causes can overlap, as a fault and a lost carrier may, and a link is up only when it has none.
type markDownFunc func(links []int, down bool)

// countCause adds or removes one cause for a link to be down. A link without causes has no entry in the map.
func countCause(causes map[int]int, link int, down bool) {
	if down {
		causes[link]++
		return
	}
	causes[link]--
	if causes[link] == 0 {
		delete(causes, link)
	}
}

// markDown is the markDownFunc that changes the switch state.
func (r *routes) markDown(links []int, down bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	changedLinks := map[int]bool{}
	for _, link := range links {
		wasDown := r.downCauses[link] > 0
		countCause(r.downCauses, link, down)
		isDown := r.downCauses[link] > 0
		if isDown != wasDown {
			changedLinks[link] = down
		}
	}
	if len(changedLinks) > 0 {
		r.failOver(changedLinks)
		r.scheduleConvergence()
	}
	// A link that stays down is included, since a router that has set its own end up again would have a carrier.
	for _, link := range links {
		r.setCarriers(link, r.downCauses[link] > 0)
	}
}

// scheduleConvergence does not put off a convergence that is due, or a flapping link would prevent it for good.
// The caller holds the mutex.
func (r *routes) scheduleConvergence() {
	if r.converged == nil {
		r.converged = make(chan struct{})
		r.convergenceTimer = time.AfterFunc(r.convergenceTime, r.converge)
	}
}

// failOver updates the ports of the switches at the ends of the changed links. Their routes stay as they are.
func (r *routes) failOver(changedLinks map[int]bool) {
	down := r.downLinks()
	states := map[int]*forward.State{}
	for link := range changedLinks {
		for _, end := range r.topology.Links[link].Ends {
			if !end.IsHost {
				state := *r.snapshot.Switches[end.Index]
				state.Ports = routing.Ports(r.topology, end.Index, down)
				states[end.Index] = &state
			}
		}
	}
	r.publish(states, changedLinks)
}

// converge gives all switches the routes that avoid the links that are down.
func (r *routes) converge() {
	r.mutex.Lock()
	defer r.mutex.Unlock()

	router := r.router.Without(r.downLinks())
	states := map[int]*forward.State{}
	for sw, old := range r.snapshot.Switches {
		if state := r.computeState(router, sw); !old.DiffTo(state).Empty() {
			states[sw] = state
		}
	}
	if len(states) > 0 {
		r.publish(states, nil)
	}
	close(r.converged)
	r.converged = nil
}

// publish makes the next version from the new states of some switches, and puts it into effect. changedLinks says,
// for each link that has changed, whether it is down. The caller holds the mutex.
func (r *routes) publish(states map[int]*forward.State, changedLinks map[int]bool) {
	next := &forward.Snapshot{Version: r.snapshot.Version + 1, Switches: slices.Clone(r.snapshot.Switches)}
	change := dataplane.Change{Tables: map[int]*forward.Table{}, Down: changedLinks}
	for sw, state := range states {
		change.Tables[sw] = forward.Compile(state)
		state.Version = next.Version
		next.Switches[sw] = state
	}
	r.updatePlane(change)
	r.updateLinuxRouters(r.snapshot.Switches, next.Switches)

	close(r.changed)
	r.changed = make(chan struct{})
	r.snapshot = next
	slog.Debug("new state", "version", next.Version, "switches", len(states), "links_down", len(r.downCauses))
}

// awaitConvergence returns once the routes have followed every change that was made before the call.
func (r *routes) awaitConvergence(ctx context.Context) {
	r.mutex.Lock()
	converged := r.converged
	r.mutex.Unlock()
	if converged == nil {
		return
	}
	select {
	case <-converged:
	case <-ctx.Done():
	}
}

// stop cancels a convergence that is due.
func (r *routes) stop() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.convergenceTimer != nil {
		r.convergenceTimer.Stop()
	}
}
