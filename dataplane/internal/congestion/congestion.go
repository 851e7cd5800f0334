// Package congestion measures the load of paths as CONGA does (Alizadeh et al., SIGCOMM 2014), and finds the
// least congested ones. docs/balancing.md describes the scheme.
//
// A metric is a link's load as a share of its rate, in a few bits. The metric of a path is the highest of its
// links'. A set of paths is a word with a bit for each path's number.
package congestion

import (
	"slices"
	"sync/atomic"

	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Shared is the state that all workers have in common.
type Shared struct {
	// Numbering gives each shortest path between two racks a number.
	Numbering *balance.Numbering
	// Racks lists the ToRs, by the index of their switch.
	Racks []int

	// estimators and subscriptions are indexed by link direction.
	estimators    []estimator
	subscriptions []atomic.Int64
	// metrics has the paths between two racks, by their number.
	metrics map[rackPair][]pathMetrics
	// tables are the switches' present ones. Only RoutedPaths uses them.
	tables []*forward.Table
}

type rackPair struct{ local, remote int }

// NewShared numbers the paths of a topology. It fails if they are too many.
func NewShared(t *graph.Topology, tables []*forward.Table) (*Shared, error) {
	numbering, err := balance.Number(t)
	if err != nil {
		return nil, err
	}
	s := &Shared{
		Numbering:     numbering,
		Racks:         t.Racks(),
		estimators:    make([]estimator, 2*len(t.Links)),
		subscriptions: make([]atomic.Int64, 2*len(t.Links)),
		metrics:       map[rackPair][]pathMetrics{},
		tables:        slices.Clone(tables),
	}
	for _, local := range s.Racks {
		for _, remote := range s.Racks {
			s.metrics[rackPair{local, remote}] = make([]pathMetrics, numbering.Count(local, remote))
		}
	}
	return s, nil
}

// Subscription returns the time until which the host at the end of a direction wants congestion feedback.
// Any worker may renew it.
func (s *Shared) Subscription(toHost graph.Direction) *atomic.Int64 {
	return &s.subscriptions[toHost.Index()]
}

// RoutedPaths takes in the tables that have changed, by switch. It returns the set of paths that routes now
// allow, indexed by the destination's ToR and then the source's. Calls must not overlap.
func (s *Shared) RoutedPaths(changed map[int]*forward.Table) [][]uint64 {
	for sw, table := range changed {
		s.tables[sw] = table
	}
	routed := make([][]uint64, len(s.tables))
	for _, rack := range s.Racks {
		routed[rack] = s.Numbering.Routed(s.tables, rack)
	}
	return routed
}
