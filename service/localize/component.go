package localize

import (
	"slices"
	"strings"

	"volur/topo/graph"
	"volur/topo/predict"
)

// Kind is a kind of component.
type Kind = graph.ComponentKind

// The kinds.
const (
	Link   Kind = "link"
	Switch Kind = "switch"
	Route  Kind = "route"
)

// Component is something that can lose packets.
type Component struct {
	Kind Kind `json:"kind"`
	// Nodes is the ends of a link, a switch, or a switch and what its route entry leads to: the
	// switch of a rack, or a host of its own. "s2#1" as a link's second end picks one parallel link.
	Nodes []string `json:"nodes"`
	// OneWay says that a link loses only what goes from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`
}

// String names it as `volur fault add` does.
func (c Component) String() string {
	text := string(c.Kind) + " " + strings.Join(c.Nodes, " ")
	if c.OneWay {
		text += " (one way)"
	}
	return text
}

// Is reports whether two are the same link, switch or route entry. A link's direction makes no difference.
func (c Component) Is(other Component) bool {
	if c.Kind == Link && other.Kind == Link && len(other.Nodes) == 2 {
		to, parallel, _ := graph.CutParallel(other.Nodes[1]) // one that cannot be read matches none
		return c.joins(other.Nodes[0], to, parallel) || c.joins(to, other.Nodes[0], parallel)
	}
	return c.Kind == other.Kind && slices.Equal(c.Nodes, other.Nodes)
}

// IsOn reports whether a packet from one host to another crosses the component by a path.
func IsOn(c Component, src, dst string, path predict.Path) bool {
	from := src
	for i, hop := range path {
		towards := path[len(path)-1].Switch
		if i == len(path)-1 {
			towards = dst
		}
		if c.joins(from, hop.Switch, hop.Link) || c.Kind == Switch && slices.Equal(c.Nodes, []string{hop.Switch}) ||
			c.Kind == Route && len(path) > 1 && slices.Equal(c.Nodes, []string{hop.Switch, towards}) {
			return true
		}
		from = hop.Switch
	}
	return c.joins(from, dst, 0)
}

func (c Component) joins(from, to string, parallel int) bool {
	return c.Kind == Link && len(c.Nodes) == 2 && (c.Nodes[0] == from && c.Nodes[1] == graph.WithParallel(to, parallel) ||
		!c.OneWay && c.Nodes[0] == to && c.Nodes[1] == graph.WithParallel(from, parallel))
}
