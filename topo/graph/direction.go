package graph

import (
	"slices"
	"strings"

	"volur/internal/input"
)

// A Direction is one direction of a link.
type Direction struct {
	Link int
	// Side says which of the link's two Ends sends.
	Side int
}

// Reversed returns the opposite direction of the same link.
func (d Direction) Reversed() Direction { return Direction{d.Link, 1 - d.Side} }

// Index numbers the directions of a topology, from 0 to one less than twice the number of links.
func (d Direction) Index() int { return 2*d.Link + d.Side }

// DirectionAt is the inverse of Index.
func DirectionAt(index int) Direction { return Direction{index / 2, index % 2} }

// Out returns the direction in which the port sends.
func (p Port) Out() Direction { return Direction{p.Link, p.Side} }

// Ends returns the names of the nodes that a direction leads from and to.
func (t *Topology) Ends(d Direction) (from, to string) {
	ends := &t.Links[d.Link].Ends
	return t.NodeName(ends[d.Side].Node), t.NodeName(ends[1-d.Side].Node)
}

// Between returns the direction from a to b of every link that joins the two nodes.
// If b has the number of a parallel link, as in "s2#1", it returns only the direction of that link.
//
// A host's name finds any of its links. Of several to one switch it finds only the first, unless a number picks
// another, because that name is also the first link's own.
func (t *Topology) Between(a, b string) ([]Direction, error) {
	b, parallel, err := CutParallel(b)
	if err != nil {
		return nil, err
	}
	from, err := t.Node(a)
	if err != nil {
		return nil, err
	}
	to, err := t.Node(b)
	if err != nil {
		return nil, err
	}

	var found []Direction
	var neighbours []string
	for _, out := range t.Outgoing(from) {
		peer := t.Links[out.Link].Ends[1-out.Side].Node
		neighbours = append(neighbours, t.NodeName(peer))
		if peer == to || peer.IsHost && to.IsHost && t.Whole(peer.Index) == to.Index {
			found = append(found, out)
		}
	}

	switch {
	case len(found) == 0:
		linked := strings.Join(slices.Compact(neighbours), ", ")
		return nil, input.Errorf("no link joins %s and %s: %s has links to %s", a, b, a, linked)
	case parallel > len(found):
		return nil, input.Errorf("%s and %s have no link number %d: choose from 1 to %d", a, b, parallel, len(found))
	case parallel > 0:
		return found[parallel-1 : parallel], nil
	case from.IsHost || to.IsHost:
		return found[:1], nil
	}
	return found, nil
}

// TowardsHost returns the direction from a host's switch to the host.
func (t *Topology) TowardsHost(host int) Direction {
	return t.Switches[t.Hosts[host].Switch].Ports[t.Hosts[host].Port].Out()
}

// Outgoing lists the directions in which a node sends. For a host, it has one for each of InterfacesOf.
func (t *Topology) Outgoing(n Node) []Direction {
	if n.IsHost {
		var out []Direction
		for _, entry := range t.InterfacesOf(n.Index) {
			out = append(out, t.TowardsHost(entry).Reversed())
		}
		return out
	}
	out := make([]Direction, len(t.Switches[n.Index].Ports))
	for i, port := range t.Switches[n.Index].Ports {
		out[i] = port.Out()
	}
	return out
}
