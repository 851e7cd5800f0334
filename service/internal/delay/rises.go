package delay

import (
	"cmp"
	"slices"
	"time"

	"volur/service/localize"
	"volur/topo/graph"
)

// A rise is a link direction whose level is high and steady enough to be named.
type rise struct {
	direction graph.Direction
	level
}

// Delayed returns the links that take longer than the topology says, the worst first.
func (m *Monitor) Delayed(now time.Time) (delayed []localize.Delay) {
	m.mutex.Lock()
	defer m.mutex.Unlock()

	// Every link on a slow link's paths may have a level. The slow link is the one that the most slow trains crossed.
	rises := m.rises(now)
	var named []rise
	for len(rises) > 0 {
		explained := func(r rise) (count int) {
			for _, other := range rises {
				if r.explains(other) {
					count++
				}
			}
			return count
		}
		best := slices.MaxFunc(rises, func(x, y rise) int { return cmp.Compare(explained(x), explained(y)) })

		found := localize.Delay{Component: m.component(best.direction), Added: best.excess}
		for _, other := range rises {
			if other.direction != best.direction && best.explains(other) && other.explains(best) {
				found.Alternatives = append(found.Alternatives, m.component(other.direction))
			}
		}
		rises = slices.DeleteFunc(rises, best.explains)

		isReverse := func(r rise) bool { return r.direction == best.direction.Reversed() }
		if i := slices.IndexFunc(named, isReverse); i >= 0 {
			delayed[i].OneWay = false
			delayed[i].Added = max(delayed[i].Added, found.Added)
			delayed[i].Alternatives = append(delayed[i].Alternatives, found.Alternatives...)
		} else {
			named = append(named, best)
			delayed = append(delayed, found)
		}
	}
	slices.SortStableFunc(delayed, func(x, y localize.Delay) int { return cmp.Compare(y.Added, x.Added) })
	return delayed
}

// rises returns the link directions whose levels cannot be queues, in the topology's order.
func (m *Monitor) rises(now time.Time) (rises []rise) {
	// TCP that is limited by its window keeps a steady queue too, but only on a link that it fills.
	const minRise, maxLoad = time.Millisecond, 0.5
	// The search among the rises is cubic in their number.
	const maxRises = 200

	isMarked := func(s *sample) bool { return s.isMarked }
	for d, h := range m.histories {
		l, exists := findLevel(h.smallest, now)
		if !exists || l.excess < max(minRise, l.samples[0].noise) || l.steadyShare < minSteadyShare {
			continue
		}
		if unblocked := m.withoutBlockedBursts(h); !unblocked.hasRoom(l) {
			continue
		}
		// The queue may be on another link of the same paths.
		crossesBusyLink := func(s *sample) bool {
			return slices.ContainsFunc(s.directions, func(d graph.Direction) bool { return m.tcpLoad(d) >= maxLoad })
		}
		isClear := func(s *sample) bool { return !crossesBusyLink(s) && !isMarked(s) }
		if slices.ContainsFunc(l.samples, isClear) {
			rises = append(rises, rise{direction: d, level: l})
		}
	}
	slices.SortFunc(rises, func(x, y rise) int { return cmp.Compare(x.direction.Index(), y.direction.Index()) })
	return rises[:min(len(rises), maxRises)]
}

// withoutBlockedBursts returns a history without the bursts that crossed a link direction which lets none through, as
// an MTU black hole does. They tell nothing about the other links on their paths.
func (m *Monitor) withoutBlockedBursts(h *history) history {
	hasArrivals := func(s *sample) bool { return s.arrived > 0 }
	isBlocked := func(d graph.Direction) bool { return !slices.ContainsFunc(m.histories[d].bursts, hasArrivals) }
	unblocked := *h
	unblocked.bursts = slices.DeleteFunc(slices.Clone(h.bursts), func(s *sample) bool {
		return slices.ContainsFunc(s.directions, isBlocked)
	})
	return unblocked
}

// explains reports whether a rise accounts for another's level. Each of the other's trains has then crossed it.
func (r rise) explains(other rise) bool {
	const minShareOfExcess = 0.6
	avoidsRise := func(s *sample) bool { return !slices.Contains(s.directions, r.direction) }
	isHighEnough := float64(r.excess) >= minShareOfExcess*float64(other.excess)
	return isHighEnough && !slices.ContainsFunc(other.samples, avoidsRise)
}

func (m *Monitor) component(d graph.Direction) localize.Component {
	from, to := m.topology.Ends(d)
	to = graph.WithParallel(to, m.topology.Links[d.Link].Parallel)
	return localize.Component{Kind: localize.Link, Nodes: []string{from, to}, OneWay: true}
}
