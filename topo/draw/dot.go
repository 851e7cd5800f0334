package draw

import (
	"bytes"
	"fmt"
	"strings"

	"volur/topo/graph"
)

var dotEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func dotQuote(text string) string { return `"` + dotEscaper.Replace(text) + `"` }

// DOT returns a topology in the language of Graphviz. Each tier of a Clos becomes a rank.
func DOT(t *graph.Topology) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "graph %s {\n  rankdir=BT\n", dotQuote(t.Name))

	tiers := tiersOf(t)
	ranks := map[int][]string{}
	for sw, s := range t.Switches {
		fmt.Fprintf(&b, "  %s [shape=box]\n", dotQuote(s.Name))
		if tiers != nil {
			ranks[tiers[sw]] = append(ranks[tiers[sw]], dotQuote(s.Name))
		}
	}
	for tier := range len(ranks) {
		fmt.Fprintf(&b, "  {rank=same; %s}\n", strings.Join(ranks[tier], "; "))
	}

	for i := range t.Links {
		// Graphviz draws the first end of a link below the second.
		link := &t.Links[i]
		lower, upper := link.Ends[0].Node, link.Ends[1].Node
		if upper.IsHost || !lower.IsHost && tiers != nil && tiers[lower.Index] > tiers[upper.Index] {
			lower, upper = upper, lower
		}
		fmt.Fprintf(&b, "  %s -- %s [tooltip=%s]\n",
			dotQuote(t.DeclaredName(lower)), dotQuote(t.DeclaredName(upper)), dotQuote(tooltip(link)))
	}
	b.WriteString("}\n")
	return b.Bytes()
}
