package format

import (
	"fmt"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/topo/graph"
)

// An importedGraph is a graph as another tool's file describes it. It may break the rules of a Topology: for example,
// it may be disconnected, or have hosts with several links. Its finish method repairs it, and notes each repair.
type importedGraph struct {
	// file is the name of the file, for errors.
	file string
	// name is the name of the topology.
	name  string
	nodes []importedNode
	links []importedLink
	// notes tell the user what was guessed, changed or ignored.
	notes []string
}

type importedNode struct {
	name   string
	isHost bool
}

type importedLink struct {
	// ends are indices into the graph's nodes.
	ends     [2]int
	settings graph.LinkSettings
	// line is where the file has the link.
	line int
}

func (g *importedGraph) notef(format string, args ...any) {
	g.notes = append(g.notes, fmt.Sprintf(format, args...))
}

// noteNames adds a note that lists the first few names after what. It adds none if there are no names.
func (g *importedGraph) noteNames(what string, names []string) {
	const maxListed = 6
	switch {
	case len(names) > maxListed:
		g.notef("%s: %s and %d more", what, strings.Join(names[:maxListed], ", "), len(names)-maxListed)
	case len(names) > 0:
		g.notef("%s: %s", what, strings.Join(names, ", "))
	}
}

// linkName returns the name of a link in notes.
func (g *importedGraph) linkName(l importedLink) string {
	return g.nodes[l.ends[0]].name + " - " + g.nodes[l.ends[1]].name
}

// errorf returns a bad-input error that begins with the file and a line.
func (g *importedGraph) errorf(line int, format string, args ...any) error {
	return input.Errorf("%s:%d: "+format, append([]any{g.file, line}, args...)...)
}

// checkSize refuses a file as soon as it has too many nodes or links.
func (g *importedGraph) checkSize(line, nodes, links int) error {
	if nodes > graph.MaxNodes || links > graph.MaxLinks {
		return g.errorf(line, "the limits are %d nodes and %d links: use a smaller topology",
			graph.MaxNodes, graph.MaxLinks)
	}
	return nil
}

// finish repairs the graph and returns it as a Topology.
func (g *importedGraph) finish() (*graph.Topology, error) {
	if len(g.nodes) == 0 {
		return nil, g.errorf(1, "the file has no nodes: is it the right one?")
	}
	g.fixNames()
	g.dropLinks("links from a node to itself are left out", func(l importedLink) bool { return l.ends[0] == l.ends[1] })
	g.turnHostsWithoutSwitchIntoSwitches()
	g.keepOneLinkPerHost()
	kept := g.keepLargestComponent()
	if !slices.ContainsFunc(kept, g.isHost) {
		kept = g.addHosts(kept)
	}
	return g.build(kept)
}

func (g *importedGraph) isHost(node int) bool { return g.nodes[node].isHost }

// build makes a Topology of the kept nodes and all links.
func (g *importedGraph) build(kept []int) (*graph.Topology, error) {
	builder := graph.NewBuilder(g.name, graph.DefaultConvergence)
	for _, node := range kept {
		name := g.nodes[node].name
		var err error
		if g.isHost(node) {
			err = builder.AddHost(name)
		} else {
			err = builder.AddSwitch(name, graph.DefaultForwarding(name))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", g.file, err)
		}
	}
	for _, l := range g.links {
		if err := builder.AddLink(g.nodes[l.ends[0]].name, g.nodes[l.ends[1]].name, l.settings); err != nil {
			return nil, g.errorf(l.line, "%w", err)
		}
	}

	t, err := builder.Finish()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", g.file, err)
	}
	t.Notes = g.notes
	return t, nil
}
