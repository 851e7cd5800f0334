// Package simulated surrounds a service on loopback, for tests and benchmarks: with switches, hosts, etcd and other replicas.
package simulated

import (
	"slices"
	"sync"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// Switches is the state of all of a topology's, with no frames to forward.
type Switches struct {
	topology *graph.Topology
	router   *routing.Router

	mutex   sync.Mutex
	version uint64
	states  []*forward.State
	changed chan struct{}
}

// NewSwitches returns them with all links up.
func NewSwitches(t *graph.Topology) *Switches {
	s := &Switches{topology: t, router: routing.New(t), states: make([]*forward.State, len(t.Switches)), changed: make(chan struct{})}
	s.Converge()
	return s
}

// Source is a client.Source.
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

// Converge gives all switches the state in which just these links are down.
func (s *Switches) Converge(down ...int) {
	router := s.router.Without(setOf(down))
	s.change(func(sw int, old *forward.State) *forward.State {
		if state := router.State(sw); old == nil || !old.DiffTo(state).Empty() {
			return state
		}
		return old
	})
}

// FailOver has just these links' ports be down, and leaves the routes as they are.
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
	close(s.changed)
	s.states, s.changed = states, make(chan struct{})
}
