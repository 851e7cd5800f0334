package predict

import (
	"strings"

	"volur/topo/graph"
)

// A waypoint is a switch that a path must pass.
type waypoint struct {
	sw int
	// parallel is the number of the parallel link by which the path must enter the switch, or 0 for any link.
	parallel int
}

// isPassedAt reports whether a packet passes the waypoint with this arrival.
func (w waypoint) isPassedAt(t *graph.Topology, at arrival) bool {
	if w.sw != at.sw {
		return false
	}
	return w.parallel == 0 || w.parallel == max(1, parallelAt(t, at)) // A link without a parallel one is number 1.
}

// waypoints must be passed in their order.
type waypoints []waypoint

// parseVia parses names such as "core3" and "s2#1".
func parseVia(t *graph.Topology, names []string) (waypoints, error) {
	var via waypoints
	for _, text := range names {
		name, parallel, err := graph.CutParallel(strings.TrimSpace(text))
		if err != nil {
			return nil, err
		}
		sw, err := t.Switch(name)
		if err != nil {
			return nil, err
		}
		via = append(via, waypoint{sw, parallel})
	}
	return via, nil
}

// after returns the waypoints that are still to be passed after an arrival.
func (w waypoints) after(t *graph.Topology, at arrival) waypoints {
	if len(w) > 0 && w[0].isPassedAt(t, at) {
		return w[1:]
	}
	return w
}

// passedBy reports whether a path passes all the waypoints in order.
func (w waypoints) passedBy(t *graph.Topology, path []arrival) bool {
	for _, at := range path {
		w = w.after(t, at)
	}
	return len(w) == 0
}
