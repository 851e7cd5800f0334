package format

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"volur/internal/input"
	"volur/topo/graph"
)

// A sketch is a graph from another tool's file, which need not keep a Topology's rules. finish makes it, and notes what that took.
type sketch struct {
	file, name string
	nodes      []sketchNode
	links      []sketchLink
	notes      []string
}

type sketchNode struct {
	name   string
	isHost bool
}

type sketchLink struct {
	ends     [2]int
	settings graph.LinkSettings
	line     int
}

func (s *sketch) notef(format string, args ...any) {
	s.notes = append(s.notes, fmt.Sprintf(format, args...))
}

// noteOf notes something of a few names, if there are any.
func (s *sketch) noteOf(what string, names []string) {
	const shown = 6
	if len(names) > shown {
		s.notef("%s: %s and %d more", what, strings.Join(names[:shown], ", "), len(names)-shown)
	} else if len(names) > 0 {
		s.notef("%s: %s", what, strings.Join(names, ", "))
	}
}

func (s *sketch) errorf(line int, format string, args ...any) error {
	return input.Errorf("%s:%d: "+format, append([]any{s.file, line}, args...)...)
}

func (s *sketch) checkSize(line, nodes, links int) error {
	if nodes > graph.MaxNodes || links > graph.MaxLinks {
		return s.errorf(line, "the limits are %d nodes and %d links: use a smaller topology", graph.MaxNodes, graph.MaxLinks)
	}
	return nil
}

func (s *sketch) finish() (*graph.Topology, error) {
	if len(s.nodes) == 0 {
		return nil, s.errorf(1, "the file has no nodes: is it the right one?")
	}
	s.mendNames()
	s.dropLinks("links from a node to itself are left out", func(l sketchLink) bool { return l.ends[0] == l.ends[1] })
	s.giveHostsOneLink()
	kept := s.largestComponent()
	if !slices.ContainsFunc(kept, func(node int) bool { return s.nodes[node].isHost }) {
		kept = s.hangHosts(kept)
	}
	builder := graph.NewBuilder(s.name, graph.DefaultConvergence)
	for _, node := range kept {
		n, err := s.nodes[node], error(nil)
		if n.isHost {
			err = builder.AddHost(n.name)
		} else {
			err = builder.AddSwitch(n.name, graph.DefaultForwarding(n.name))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.file, err)
		}
	}
	for _, l := range s.links {
		if err := builder.AddLink(s.nodes[l.ends[0]].name, s.nodes[l.ends[1]].name, l.settings); err != nil {
			return nil, s.errorf(l.line, "%w", err)
		}
	}
	t, err := builder.Finish()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.file, err)
	}
	t.Notes = s.notes
	return t, nil
}

func (s *sketch) mendNames() {
	const longest = 50 // leaves room for a number
	var renamed []string
	uses := map[string]int{}
	for i := range s.nodes {
		given := s.nodes[i].name
		name := strings.Map(func(r rune) rune {
			if r == ',' || r == '#' || !unicode.IsPrint(r) {
				return ' '
			}
			return r
		}, given)
		name = strings.TrimLeft(strings.Join(strings.Fields(name), " "), "- ")
		name = strings.TrimSpace(strings.ToValidUTF8(name[:min(len(name), longest)], ""))
		if name == "" {
			name = "node"
		}
		for base := name; uses[name] > 0; name = fmt.Sprint(base, "-", uses[base]) {
			uses[base]++
		}
		s.nodes[i].name, uses[name] = name, 1
		if name != given {
			renamed = append(renamed, fmt.Sprintf("%q to %q", given[:min(len(given), longest)], name))
		}
	}
	s.noteOf("names that are repeated or cannot be used are changed", renamed)
}

func (s *sketch) dropLinks(what string, isDropped func(sketchLink) bool) {
	var dropped []string
	s.links = slices.DeleteFunc(s.links, func(l sketchLink) bool {
		if !isDropped(l) {
			return false
		}
		dropped = append(dropped, s.nodes[l.ends[0]].name+" - "+s.nodes[l.ends[1]].name)
		return true
	})
	s.noteOf(what, dropped)
}

func (s *sketch) giveHostsOneLink() {
	hasSwitch, isLinked := map[int]bool{}, map[int]bool{}
	for _, l := range s.links {
		for side, node := range l.ends {
			hasSwitch[node] = hasSwitch[node] || !s.nodes[l.ends[1-side]].isHost
		}
	}
	var promoted []string
	for _, l := range s.links {
		for _, node := range l.ends {
			if n := &s.nodes[node]; n.isHost && !hasSwitch[node] {
				n.isHost, promoted = false, append(promoted, n.name)
			}
		}
	}
	s.noteOf("hosts that are linked only to hosts are taken for switches", promoted)
	s.dropLinks("a host keeps only its first link to a switch, so these are left out", func(l sketchLink) bool {
		host := slices.IndexFunc(l.ends[:], func(node int) bool { return s.nodes[node].isHost })
		if host < 0 {
			return false
		} else if s.nodes[l.ends[1-host]].isHost || isLinked[l.ends[host]] {
			return true
		}
		isLinked[l.ends[host]] = true
		return false
	})
}

// largestComponent returns its nodes, and drops the links of all others.
func (s *sketch) largestComponent() (kept []int) {
	parent := make([]int, len(s.nodes))
	size := make([]int, len(s.nodes))
	for node := range parent {
		parent[node] = node
	}
	rootOf := func(node int) int {
		for ; parent[node] != node; node = parent[node] {
			parent[node] = parent[parent[node]]
		}
		return node
	}
	for _, l := range s.links {
		parent[rootOf(l.ends[0])] = rootOf(l.ends[1])
	}
	for node := range parent {
		size[rootOf(node)]++
	}
	largest := slices.Index(size, slices.Max(size))
	var apart []string
	for node, n := range s.nodes {
		if rootOf(node) == largest {
			kept = append(kept, node)
		} else {
			apart = append(apart, n.name)
		}
	}
	s.noteOf("nodes that are not linked to the rest are left out", apart)
	s.links = slices.DeleteFunc(s.links, func(l sketchLink) bool { return rootOf(l.ends[0]) != largest })
	return kept
}

// hangHosts puts one on each switch that is named like a rack's, or else on all. It is as fast as that switch's fastest link.
func (s *sketch) hangHosts(kept []int) []int {
	racks := slices.DeleteFunc(slices.Clone(kept), func(node int) bool { return !rackName.MatchString(s.nodes[node].name) })
	where := "each leaf or ToR"
	if len(racks) < 2 {
		racks, where = slices.Clone(kept), "each switch"
	}
	isTaken := map[string]bool{}
	settings := map[int]graph.LinkSettings{}
	for _, n := range s.nodes {
		isTaken[n.name] = true
	}
	for _, node := range racks {
		settings[node] = graph.DefaultLink()
	}
	for _, l := range s.links {
		for side, node := range l.ends {
			own := settings[node]
			own.Shapes[0].Rate = max(own.Shapes[0].Rate, l.settings.Shapes[side].Rate)
			own.Shapes[1].Rate = own.Shapes[0].Rate
			settings[node] = own
		}
	}
	for i, rack := range racks {
		name := fmt.Sprint("h", i+1)
		for isTaken[name] {
			name = "h" + name
		}
		kept = append(kept, len(s.nodes))
		s.links = append(s.links, sketchLink{ends: [2]int{len(s.nodes), rack}, settings: settings[rack]})
		s.nodes = append(s.nodes, sketchNode{name, true})
		isTaken[name] = true
	}
	s.notef("the file has no hosts, so %s gets one, numbered in the file's order", where)
	return kept
}
