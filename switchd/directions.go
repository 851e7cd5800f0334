package switchd

import (
	"slices"

	"volur/topo/graph"
)

// withReverse returns the given link directions, followed by the reverse of each.
func withReverse(directions []graph.Direction) []graph.Direction {
	all := slices.Clone(directions)
	for _, d := range directions {
		all = append(all, d.Reversed())
	}
	return all
}

// endNames returns the names of a link direction's two ends. If the link is one of several between those nodes,
// the second name carries its number, as in "s2#1".
func endNames(t *graph.Topology, d graph.Direction) (from, to string) {
	from, to = t.Ends(d)
	return from, graph.WithParallel(to, t.Links[d.Link].Parallel)
}
