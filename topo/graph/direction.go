package graph

import (
	"slices"

	"volur/internal/input"
)

// A Direction is one way along a link: from end Side to the other.
type Direction struct {
	Link, Side int
}

// Reversed returns the other way along the link.
func (d Direction) Reversed() Direction { return Direction{d.Link, 1 - d.Side} }

// Index numbers all directions from 0 to twice the number of links.
func (d Direction) Index() int { return 2*d.Link + d.Side }

// DirectionAt is the inverse of Index.
func DirectionAt(index int) Direction { return Direction{index / 2, index % 2} }

// Out is the direction in which the port sends.
func (p Port) Out() Direction { return Direction{p.Link, p.Side} }

// Ends returns the names of the nodes that a direction leads from and to.
func (t *Topology) Ends(d Direction) (from, to string) {
	ends := &t.Links[d.Link].Ends
	return t.NodeName(ends[d.Side].Node), t.NodeName(ends[1-d.Side].Node)
}

// Between returns the direction from a to b of all links that join them, or of one if b is like "s2#1".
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
		if peer == to {
			found = append(found, out)
		}
	}
	switch {
	case len(found) == 0:
		return nil, input.Errorf("no link joins %s and %s: %s has links to %v", a, b, a, slices.Compact(neighbours))
	case parallel > len(found):
		return nil, input.Errorf("%s and %s have no link number %d: choose from 1 to %d", a, b, parallel, len(found))
	case parallel > 0:
		return found[parallel-1 : parallel], nil
	}
	return found, nil
}

// TowardsHost is the direction from a host's switch to it.
func (t *Topology) TowardsHost(host int) Direction {
	return t.Switches[t.Hosts[host].Switch].Ports[t.Hosts[host].Port].Out()
}

// Outgoing lists the directions that leave n.
func (t *Topology) Outgoing(n Node) []Direction {
	if n.IsHost {
		return []Direction{t.TowardsHost(n.Index).Reversed()}
	}
	out := make([]Direction, len(t.Switches[n.Index].Ports))
	for i, port := range t.Switches[n.Index].Ports {
		out[i] = port.Out()
	}
	return out
}
