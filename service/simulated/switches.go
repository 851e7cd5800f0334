// Package simulated surrounds a service with simulated switches and hosts, for tests and benchmarks. It also runs etcd
// and replicas of the service as processes. Everything listens on loopback.
//
// This package is not part of Volur's public API, and may change in any release.
package simulated

import (
	"slices"
	"sync"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// Switches simulates every switch of a topology. The switches have state, but forward no frames.
type Switches struct {
	topology *graph.Topology
	router   *routing.Router

	// mutex guards the remaining fields.
	mutex   sync.Mutex
	version uint64
	states  []*forward.State
	// changed is closed and replaced at each new version.
	changed chan struct{}
}

// NewSwitches returns a topology's switches with all links up.
func NewSwitches(t *graph.Topology) *Switches {
	s := &Switches{
		topology: t,
		router:   routing.New(t),
		states:   make([]*forward.State, len(t.Switches)),
		changed:  make(chan struct{}),
	}
	s.Converge()
	return s
}

// Source returns the switches' states, and a channel that is closed when they change. It is a client.Source.
func (s *Switches) Source() ([]*forward.State, <-chan struct{}) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.states, s.changed
}

func setOf(links []int) map[int]bool {
	set := map[int]bool{}
	for _, link := range links {
		set[link] = true
	}
	return set
}

// Converge recomputes all routes for a network in which exactly the given links are down.
func (s *Switches) Converge(down ...int) {
	router := s.router.Without(setOf(down))
	s.change(func(sw int, old *forward.State) *forward.State {
		if state := router.State(sw); old == nil || !old.DiffTo(state).Empty() {
			return state
		}
		return old
	})
}

// FailOver marks the ports of exactly the given links as down, and leaves the routes as they are.
func (s *Switches) FailOver(down ...int) {
	set := setOf(down)
	s.change(func(sw int, old *forward.State) *forward.State {
		state := *old
		state.Ports = routing.Ports(s.topology, sw, set)
		if slices.Equal(state.Ports, old.Ports) {
			return old
		}
		return &state
	})
}

// change makes a new version. The function next returns the new state of a switch, or old if it stays the same.
func (s *Switches) change(next func(sw int, old *forward.State) *forward.State) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	states := slices.Clone(s.states)
	s.version++
	for sw, old := range s.states {
		states[sw] = next(sw, old)
		if states[sw] != old {
			states[sw].Version = s.version
		}
	}
	s.states = states

	close(s.changed)
	s.changed = make(chan struct{})
}
