package format

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"volur/internal/input/units"
	"volur/topo/graph"
)

// maxImportedName is the length to which a node's name is cut. It leaves room for a number that makes the name unique.
const maxImportedName = 50

// torName matches the usual names of top-of-rack switches.
var torName = regexp.MustCompile(`(?i)(^|[^a-z])(leaf|tor|edge)[-_]?(\d|[a-z]?$)`)

// fixNames makes the name of every node valid and unique.
func (g *importedGraph) fixNames() {
	var renamed []string
	uses := map[string]int{}
	for i := range g.nodes {
		given := g.nodes[i].name
		base := validName(given)
		name := base
		for uses[name] > 0 {
			uses[base]++
			name = fmt.Sprint(base, "-", uses[base])
		}
		uses[name] = 1

		g.nodes[i].name = name
		if name != given {
			renamed = append(renamed, fmt.Sprintf("%q to %q", given[:min(len(given), maxImportedName)], name))
		}
	}
	g.noteNames("names that are repeated or cannot be used are changed", renamed)
}

// validName returns the nearest thing to name that a Topology accepts.
func validName(name string) string {
	name = strings.Map(func(r rune) rune {
		if r == ',' || r == '#' || !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, name)
	name = strings.Join(strings.Fields(name), " ")
	name = strings.TrimLeft(name, "- ")
	name = strings.ToValidUTF8(name[:min(len(name), maxImportedName)], "") // The cut may split a character.
	return cmp.Or(strings.TrimSpace(name), "node")
}

// dropLinks removes the links for which isDropped is true, and lists them in a note that begins with what.
func (g *importedGraph) dropLinks(what string, isDropped func(importedLink) bool) {
	var dropped []string
	g.links = slices.DeleteFunc(g.links, func(l importedLink) bool {
		if !isDropped(l) {
			return false
		}
		dropped = append(dropped, g.linkName(l))
		return true
	})
	g.noteNames(what, dropped)
}

// turnHostsWithoutSwitchIntoSwitches handles the hosts that are linked only to other hosts.
func (g *importedGraph) turnHostsWithoutSwitchIntoSwitches() {
	hasSwitch := map[int]bool{}
	for _, l := range g.links {
		for side, node := range l.ends {
			if !g.isHost(l.ends[1-side]) {
				hasSwitch[node] = true
			}
		}
	}

	var changed []string
	for _, l := range g.links {
		for _, node := range l.ends {
			if g.isHost(node) && !hasSwitch[node] {
				g.nodes[node].isHost = false
				changed = append(changed, g.nodes[node].name)
			}
		}
	}
	g.noteNames("hosts that are linked only to hosts are taken for switches", changed)
}

// keepOneLinkPerHost drops every link of a host but its first to a switch.
func (g *importedGraph) keepOneLinkPerHost() {
	isLinked := map[int]bool{}
	g.dropLinks("a host keeps only its first link to a switch, so these are left out", func(l importedLink) bool {
		side := slices.IndexFunc(l.ends[:], g.isHost)
		if side < 0 {
			return false
		}
		host, peer := l.ends[side], l.ends[1-side]
		if g.isHost(peer) || isLinked[host] {
			return true
		}
		isLinked[host] = true
		return false
	})
}

// keepLargestComponent returns the nodes of the largest connected component, and drops the links of all others.
func (g *importedGraph) keepLargestComponent() (kept []int) {
	// The components are found by union-find, and each is identified by its root.
	parent := make([]int, len(g.nodes))
	for node := range parent {
		parent[node] = node
	}
	rootOf := func(node int) int {
		for ; parent[node] != node; node = parent[node] {
			parent[node] = parent[parent[node]]
		}
		return node
	}
	for _, l := range g.links {
		parent[rootOf(l.ends[0])] = rootOf(l.ends[1])
	}

	size := make([]int, len(g.nodes))
	for node := range g.nodes {
		size[rootOf(node)]++
	}
	largest := slices.Index(size, slices.Max(size))

	var dropped []string
	for node, n := range g.nodes {
		if rootOf(node) == largest {
			kept = append(kept, node)
		} else {
			dropped = append(dropped, n.name)
		}
	}
	g.noteNames("nodes that are not linked to the rest are left out", dropped)
	g.links = slices.DeleteFunc(g.links, func(l importedLink) bool { return rootOf(l.ends[0]) != largest })
	return kept
}

// addHosts is for a graph that has only switches. It adds one host to each kept switch that is named like a ToR, or to
// every kept switch if fewer than two are. It returns kept with the new hosts.
func (g *importedGraph) addHosts(kept []int) []int {
	isNotToR := func(node int) bool { return !torName.MatchString(g.nodes[node].name) }
	racks := slices.DeleteFunc(slices.Clone(kept), isNotToR)
	where := "each leaf or ToR"
	if len(racks) < 2 {
		racks = slices.Clone(kept)
		where = "each switch"
	}

	fastest := map[int]units.Rate{} // the rate of each switch's fastest link
	for _, l := range g.links {
		for side, node := range l.ends {
			fastest[node] = max(fastest[node], l.settings.Shapes[side].Rate)
		}
	}
	isTaken := map[string]bool{}
	for _, n := range g.nodes {
		isTaken[n.name] = true
	}

	for i, rack := range racks {
		name := fmt.Sprint("h", i+1)
		for isTaken[name] {
			name = "h" + name
		}
		isTaken[name] = true

		// The host's link is as fast as the switch's fastest, and no slower than the default.
		settings := graph.DefaultLink()
		settings.Shapes[0].Rate = max(settings.Shapes[0].Rate, fastest[rack])
		settings.Shapes[1].Rate = settings.Shapes[0].Rate

		host := len(g.nodes)
		g.nodes = append(g.nodes, importedNode{name: name, isHost: true})
		g.links = append(g.links, importedLink{ends: [2]int{host, rack}, settings: settings})
		kept = append(kept, host)
	}
	g.notef("the file has no hosts, so %s gets one, numbered in the file's order", where)
	return kept
}
