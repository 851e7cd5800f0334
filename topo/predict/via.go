package predict

import (
	"strings"

	"volur/topo/graph"
)

// A waypoint is a switch to pass, entered by any link or by the one numbered parallel.
type waypoint struct {
	sw, parallel int
}

type waypoints []waypoint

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

// after returns the waypoints that are left once a packet has come to at.
func (w waypoints) after(t *graph.Topology, at arrival) waypoints {
	if len(w) == 0 || w[0].sw != at.sw {
		return w
	}
	if w[0].parallel != 0 && w[0].parallel != max(1, t.Links[t.Switches[at.sw].Ports[at.port].Link].Parallel) {
		return w
	}
	return w[1:]
}

func (w waypoints) passedBy(t *graph.Topology, path []arrival) bool {
	for _, at := range path {
		w = w.after(t, at)
	}
	return len(w) == 0
}
