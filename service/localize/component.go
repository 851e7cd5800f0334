package localize

import (
	"slices"
	"strings"

	"volur/topo/graph"
	"volur/topo/predict"
)

// Kind says whether a component is a link, a switch, a route entry or a host.
type Kind = graph.ComponentKind

// The kinds of component.
const (
	Link   Kind = "link"
	Switch Kind = "switch"
	Route  Kind = "route"
	// Host is a host's own network stack, from its interface to its sockets.
	Host Kind = "host"
)

// Component is a link, a switch, a route entry or a host: something that can lose packets.
type Component struct {
	// Kind is "link", "switch", "route" or "host".
	Kind Kind `json:"kind"`
	// Nodes names the component. A link has its two ends, and a second end such as "s2#1" picks one of several parallel
	// links. A switch or a host has its own name. A route entry has its switch and then its destination, which is a ToR
	// or one of the switch's own hosts.
	Nodes []string `json:"nodes"`
	// OneWay says that a link loses only the packets that go from its first end to its second.
	OneWay bool `json:"one_way,omitempty"`
}

// String names the component as `volur fault add` does, such as "link agg1 core1".
func (c Component) String() string {
	text := string(c.Kind) + " " + strings.Join(c.Nodes, " ")
	if c.OneWay {
		text += " (one way)"
	}
	return text
}

// Is reports whether c and other are the same component. A link's direction makes no difference.
func (c Component) Is(other Component) bool {
	if c.Kind == Link && other.Kind == Link && len(other.Nodes) == 2 {
		from := other.Nodes[0]
		to, parallel, _ := graph.CutParallel(other.Nodes[1]) // A malformed name matches no link.
		return c.isLink(from, to, parallel) || c.isLink(to, from, parallel)
	}
	return c.Kind == other.Kind && slices.Equal(c.Nodes, other.Nodes)
}

// IsOn reports whether a packet that takes a path from host src to host dst crosses the component.
func IsOn(c Component, src, dst string, path predict.Path) bool {
	isRouted := len(path) > 1 // Within a rack the switch bridges, and uses no route entry.
	from := src
	for i, hop := range path {
		routeTo := path[len(path)-1].Switch
		if i == len(path)-1 {
			routeTo = dst
		}
		if c.isLink(from, hop.Switch, hop.Link) || c.isSwitch(hop.Switch) {
			return true
		}
		if isRouted && c.isRoute(hop.Switch, routeTo) {
			return true
		}
		from = hop.Switch
	}
	return c.isLink(from, dst, 0) || c.Kind == Host && slices.Equal(c.Nodes, []string{dst})
}

// isLink reports whether c is the link that carries packets from one node to another.
func (c Component) isLink(from, to string, parallel int) bool {
	if c.Kind != Link || len(c.Nodes) != 2 {
		return false
	}
	if c.Nodes[0] == from && c.Nodes[1] == graph.WithParallel(to, parallel) {
		return true
	}
	return !c.OneWay && c.Nodes[0] == to && c.Nodes[1] == graph.WithParallel(from, parallel)
}

func (c Component) isSwitch(name string) bool {
	return c.Kind == Switch && slices.Equal(c.Nodes, []string{name})
}

func (c Component) isRoute(sw, destination string) bool {
	return c.Kind == Route && slices.Equal(c.Nodes, []string{sw, destination})
}
