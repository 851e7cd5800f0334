package switchd

import (
	"log/slog"
	"slices"

	"volur/internal/input/units"
	"volur/topo/graph"
)

// rateLimits has the rates that active faults hold each link direction to. They are kept apart from the operator's
// settings, so that either can change while the other is in force.
type rateLimits map[graph.Direction][]units.Rate

// apply returns a direction's shape with the lowest of its own rate and its limits.
func (l rateLimits) apply(d graph.Direction, shape graph.Shape) graph.Shape {
	for _, limit := range l[d] {
		if shape.Rate == units.Unlimited || limit < shape.Rate {
			shape.Rate = limit
		}
	}
	return shape
}

// limitRate imposes a limit on some link directions, or lifts one that it has imposed.
func (ls *links) limitRate(directions []graph.Direction, limit units.Rate, isImposed bool) {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()

	for _, d := range directions {
		if isImposed {
			ls.limits[d] = append(ls.limits[d], limit)
		} else {
			i := slices.Index(ls.limits[d], limit)
			ls.limits[d] = slices.Delete(ls.limits[d], i, i+1)
		}
		if err := ls.apply(d); err != nil {
			slog.Warn("a host is not slowed to its link's new rate", "error", err)
		}
	}
}
