package graph

import (
	"fmt"
	"strings"

	"volur/internal/input/units"
	"volur/topo/forward"
)

// numberParallelLinks sets Link.Parallel wherever several links join the same two switches.
func (t *Topology) numberParallelLinks() {
	lastBetween := make(map[[2]int]int, len(t.Links)-len(t.Hosts)) // the latest link for each pair of switches
	for i := range t.Links {
		a, b := t.Links[i].Ends[0], t.Links[i].Ends[1]
		if a.IsHost || b.IsHost {
			continue
		}
		pair := [2]int{min(a.Index, b.Index), max(a.Index, b.Index)}
		if last, seen := lastBetween[pair]; seen {
			t.Links[last].Parallel = max(1, t.Links[last].Parallel)
			t.Links[i].Parallel = t.Links[last].Parallel + 1
		}
		lastBetween[pair] = i
	}
}

// WithParallel writes a node's name with the number of a parallel link to it, as in "s2#1".
// If parallel is 0, it returns the bare name.
func WithParallel(name string, parallel int) string {
	if parallel == 0 {
		return name
	}
	return fmt.Sprintf("%s#%d", name, parallel)
}

// CutParallel is the inverse of WithParallel.
func CutParallel(text string) (name string, parallel int, err error) {
	name, number, numbered := strings.Cut(text, "#")
	if numbered {
		parallel, err = units.ParseInt("link number", number, 1, forward.MaxPorts)
	}
	return name, parallel, err
}
