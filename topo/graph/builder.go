package graph

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"volur/internal/input"
	"volur/topo/forward"
)

const (
	// DefaultConvergence is the Convergence of a topology that gives none.
	DefaultConvergence = 10 * time.Millisecond

	// MaxNodes is the most hosts and switches that a topology can have together.
	MaxNodes = 1 << 20
	// MaxLinks is the most links that a topology can have.
	MaxLinks = 1 << 20

	maxNameLength = 63
	// unlinked is the Switch of a Host that has no link yet.
	unlinked = -1
)

// DefaultForwarding returns the default settings for the switch with that name. The hash is not linear and each switch
// has its own seed, so the choices of any two switches are independent, whatever the graph.
func DefaultForwarding(name string) Forwarding {
	hash := forward.Hash{
		Function: forward.Mix,
		Seed:     crc32.ChecksumIEEE([]byte(name)),
		Fields:   forward.AllFields,
	}
	return Forwarding{Hash: hash, Group: forward.Modulo}
}

// A Builder makes a Topology, and checks each node and link as it is added.
type Builder struct {
	t Topology
}

// A NodeError is an error in the graph as a whole, with the name of the node at which it shows.
type NodeError struct {
	Node string
	error
}

// Unwrap returns the error without the node.
func (e NodeError) Unwrap() error { return e.error }

// NewBuilder begins an empty topology.
func NewBuilder(name string, convergence time.Duration) *Builder {
	return &Builder{Topology{Name: name, Convergence: convergence, nodes: map[string]Node{}}}
}

// AddSwitch adds a switch without links. Its name must be valid and new.
func (b *Builder) AddSwitch(name string, forwarding Forwarding) error {
	if err := b.register(name, Node{Index: len(b.t.Switches)}); err != nil {
		return err
	}
	b.t.Switches = append(b.t.Switches, Switch{Name: name, Forwarding: forwarding})
	return nil
}

// AddHost adds a host without a link. Its name must be valid and new. No host may have a second link yet.
func (b *Builder) AddHost(name string) error {
	if b.t.HasFurtherInterfaces() {
		return fmt.Errorf("host %q comes after a second link of another: add all hosts first", name)
	}
	if err := b.register(name, Node{IsHost: true, Index: len(b.t.Hosts)}); err != nil {
		return err
	}
	b.t.Hosts = append(b.t.Hosts, Host{Name: name, Switch: unlinked})
	return nil
}

// SetExternal sets the External field of a host or switch that has been added.
func (b *Builder) SetExternal(name string, external bool) {
	if node := b.t.nodes[name]; node.IsHost {
		b.t.Hosts[node.Index].External = external
	} else {
		b.t.Switches[node.Index].External = external
	}
}

func (b *Builder) register(name string, node Node) error {
	switch _, taken := b.t.nodes[name]; {
	case len(b.t.nodes) == MaxNodes:
		return input.Errorf("there are more nodes than the limit of %d: use fewer", MaxNodes)
	case taken:
		return input.Errorf("the name %q is used twice: rename one of the nodes", name)
	case name == "" || len(name) > maxNameLength:
		return input.Errorf("the name %q must have 1 to %d bytes", name, maxNameLength)
	case !isUsableName(name):
		return input.Errorf(`the name %q cannot be used: leave out ",", "#", control characters, `+
			`a leading "-" and spaces at either end`, name)
	}
	b.t.nodes[name] = node
	return nil
}

// isUsableName reports whether a name can be written on the command line, which gives "," and "#" a meaning and takes
// a leading "-" for a flag.
func isUsableName(name string) bool {
	isForbidden := func(r rune) bool { return r == ',' || r == '#' || !unicode.IsPrint(r) }
	return utf8.ValidString(name) &&
		!strings.ContainsFunc(name, isForbidden) &&
		!strings.HasPrefix(name, "-") &&
		name == strings.TrimSpace(name)
}

// CheckNode returns an error unless a node with that name has been added.
func (b *Builder) CheckNode(name string) error {
	if _, found := b.t.nodes[name]; !found {
		return input.UnknownAmongMany("node", name, b.t.nodeNames(), "the file lists all under switches and hosts")
	}
	return nil
}

// AddLink joins two nodes that have been added. A host that has a link already gets a further interface.
func (b *Builder) AddLink(from, to string, settings LinkSettings) error {
	if len(b.t.Links) == MaxLinks {
		return input.Errorf("there are more links than the limit of %d: use fewer", MaxLinks)
	}

	link := Link{LinkSettings: settings}
	for side, name := range []string{from, to} {
		node, err := b.t.Node(name)
		if err != nil {
			return err
		}
		link.Ends[side], err = b.nextEnd(node)
		if err != nil {
			return err
		}
		if err := settings.Shapes[side].Check(settings.MTU); err != nil {
			return err
		}
	}
	if from == to {
		return input.Errorf("the link joins %q to itself: name two nodes", from)
	}
	if link.Ends[0].IsHost && link.Ends[1].IsHost {
		return input.Errorf("%q and %q are both hosts: put a switch between them", from, to)
	}

	for side, end := range link.Ends {
		if end.IsHost && b.t.Hosts[end.Index].Switch != unlinked {
			further, err := b.addInterface(end.Index)
			if err != nil {
				return err
			}
			link.Ends[side].Node = further
		}
	}

	b.attach(&link, 0)
	b.attach(&link, 1)
	b.t.Links = append(b.t.Links, link)
	return nil
}

// nextEnd returns the End that a node's next link gets, or an error if the node can have no more links.
func (b *Builder) nextEnd(node Node) (End, error) {
	if node.IsHost {
		_, err := b.t.WholeHost(b.t.NodeName(node))
		return End{Node: node}, err
	}
	sw := &b.t.Switches[node.Index]
	if len(sw.Ports) == forward.MaxPorts {
		return End{}, input.Errorf("switch %q has more than %d links: split it", sw.Name, forward.MaxPorts)
	}
	return End{node, len(sw.Ports)}, nil
}

// attach records a link, which is about to be added, in the node at one of its ends.
func (b *Builder) attach(link *Link, side int) {
	end, peer := link.Ends[side], link.Ends[1-side]
	if end.IsHost {
		host := &b.t.Hosts[end.Index]
		host.Switch, host.Port = peer.Index, peer.Port
		return
	}
	sw := &b.t.Switches[end.Index]
	sw.Ports = append(sw.Ports, Port{Link: len(b.t.Links), Side: side, Peer: peer})
	if peer.IsHost {
		sw.hostPorts = append(sw.hostPorts, end.Port)
	} else {
		sw.fabricPorts = append(sw.fabricPorts, end.Port)
	}
}

// Finish checks the whole graph and assigns addresses. The Builder cannot be used afterwards.
func (b *Builder) Finish() (*Topology, error) {
	t := &b.t
	if len(t.Switches) == 0 || len(t.Hosts) == 0 {
		return nil, input.Errorf(
			"a topology needs at least one switch and one host: list them under switches and hosts")
	}
	for _, host := range t.Hosts {
		if host.Switch == unlinked {
			return nil, NodeError{host.Name, input.Errorf("host %q is disconnected: link it to a switch", host.Name)}
		}
	}
	if i := slices.Index(t.Distances(0, nil), Unreachable); i >= 0 {
		name := t.Switches[i].Name
		err := input.Errorf("the graph is disconnected: no path leads from %q to %q, so add a link",
			t.Switches[0].Name, name)
		return nil, NodeError{name, err}
	}

	t.numberParallelLinks()
	return t, t.assignAddresses()
}
