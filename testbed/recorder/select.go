package recorder

import (
	"slices"
	"strings"

	"volur/internal/input"
	"volur/topo/graph"
)

// maxDirections limits what one run records. A plot of more could not be read, and its file would be large.
const maxDirections = 256

// Select returns the link directions that some names stand for, each once. "s1>s2" is one direction, and "s1 s2" is
// both. "s2#1" as the second end picks one of several parallel links.
func Select(t *graph.Topology, names []string) (chosen []graph.Direction, err error) {
	for _, name := range names {
		from, to, isOneWay := strings.Cut(name, ">")
		ends := strings.Fields(name)
		if isOneWay {
			ends = []string{strings.TrimSpace(from), strings.TrimSpace(to)}
		}
		if len(ends) != 2 || slices.Contains(ends, "") {
			return nil, input.Errorf(`%q names no link: write "s1>s2" for one direction, or "s1 s2" for both`, name)
		}
		directions, err := t.Between(ends[0], ends[1])
		if err != nil {
			return nil, err
		}
		for _, d := range directions {
			chosen = appendNew(chosen, d)
			if !isOneWay {
				chosen = appendNew(chosen, d.Reversed())
			}
		}
		if len(chosen) > maxDirections {
			return nil, input.Errorf("a run records at most %d link directions: name fewer", maxDirections)
		}
	}
	return chosen, nil
}

func appendNew(directions []graph.Direction, d graph.Direction) []graph.Direction {
	if slices.Contains(directions, d) {
		return directions
	}
	return append(directions, d)
}

// Default returns what to record if an experiment does not say. If just one link joins switches, as in a dumbbell,
// that is its two directions. Otherwise it is nothing.
func Default(t *graph.Topology) (chosen []graph.Direction) {
	for i, link := range t.Links {
		if !link.Ends[0].IsHost && !link.Ends[1].IsHost {
			d := graph.Direction{Link: i}
			chosen = append(chosen, d, d.Reversed())
		}
	}
	if len(chosen) > 2 {
		return nil
	}
	return chosen
}

// nameOf names a direction as Select reads it.
func nameOf(t *graph.Topology, d graph.Direction) string {
	from, to := t.Ends(d)
	return from + ">" + graph.WithParallel(to, t.Links[d.Link].Parallel)
}
