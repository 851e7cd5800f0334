package graph

import (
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

	// MostNodes is the limit of a topology.
	MostNodes = 1 << 20
	// MostLinks is too.
	MostLinks = 1 << 20

	longestName = 63
	unlinked    = -1
)

// DefaultForwarding has the settings of a switch about which nothing is said. The hash is not
// linear and each switch has its own seed, so no graph makes switches choose in lockstep.
func DefaultForwarding(name string) Forwarding {
	hash := forward.Hash{Function: forward.Mix, Seed: crc32.ChecksumIEEE([]byte(name)), Fields: forward.AllFields}
	return Forwarding{Hash: hash, Group: forward.Modulo}
}

// Builder makes a Topology, checking each part as it comes.
type Builder struct {
	t Topology
}

// NodeError is a fault of the graph as a whole, and the node to look at.
type NodeError struct {
	Node string
	error
}

func (e NodeError) Unwrap() error { return e.error }

// NewBuilder begins an empty topology.
func NewBuilder(name string, convergence time.Duration) *Builder {
	return &Builder{Topology{Name: name, Convergence: convergence, nodes: map[string]Node{}}}
}

// AddSwitch adds a switch.
func (b *Builder) AddSwitch(name string, forwarding Forwarding) error {
	if err := b.register(name, Node{Index: len(b.t.Switches)}); err != nil {
		return err
	}
	b.t.Switches = append(b.t.Switches, Switch{Name: name, Forwarding: forwarding})
	return nil
}

// AddHost adds a host.
func (b *Builder) AddHost(name string) error {
	if err := b.register(name, Node{IsHost: true, Index: len(b.t.Hosts)}); err != nil {
		return err
	}
	b.t.Hosts = append(b.t.Hosts, Host{Name: name, Switch: unlinked})
	return nil
}

// SetExternal says whether a node that was added is external.
func (b *Builder) SetExternal(name string, external bool) {
	if node := b.t.nodes[name]; node.IsHost {
		b.t.Hosts[node.Index].External = external
	} else {
		b.t.Switches[node.Index].External = external
	}
}

func (b *Builder) register(name string, node Node) error {
	// The command line gives "," and "#" a meaning, and takes a leading "-" for a flag.
	awkward := func(r rune) bool { return r == ',' || r == '#' || !unicode.IsPrint(r) }
	switch _, taken := b.t.nodes[name]; {
	case len(b.t.nodes) == MostNodes:
		return input.Errorf("there are more nodes than the limit of %d: use fewer", MostNodes)
	case taken:
		return input.Errorf("the name %q is used twice: rename one of the nodes", name)
	case name == "" || len(name) > longestName:
		return input.Errorf("the name %q must have 1 to %d bytes", name, longestName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, awkward) || name[0] == '-' || name != strings.TrimSpace(name):
		return input.Errorf(`the name %q cannot be used: leave out ",", "#", control characters, a leading "-" and spaces at either end`, name)
	}
	b.t.nodes[name] = node
	return nil
}

// AddLink joins two nodes that were added before.
func (b *Builder) AddLink(from, to string, settings LinkSettings) error {
	if len(b.t.Links) == MostLinks {
		return input.Errorf("there are more links than the limit of %d: use fewer", MostLinks)
	}
	link := Link{LinkSettings: settings}
	for side, name := range []string{from, to} {
		node, err := b.t.Node(name)
		if err != nil {
			return err
		}
		link.Ends[side], err = b.freeEnd(node)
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
	b.plug(&link, 0)
	b.plug(&link, 1)
	b.t.Links = append(b.t.Links, link)
	return nil
}

func (b *Builder) freeEnd(node Node) (End, error) {
	if node.IsHost {
		if host := b.t.Hosts[node.Index]; host.Switch != unlinked {
			return End{}, input.Errorf("host %q has a link already, to %q: a host has one, so put a switch before it", host.Name, b.t.Switches[host.Switch].Name)
		}
		return End{Node: node}, nil
	}
	sw := &b.t.Switches[node.Index]
	if len(sw.Ports) == forward.MaxPorts {
		return End{}, input.Errorf("switch %q has more than %d links: split it", sw.Name, forward.MaxPorts)
	}
	return End{node, len(sw.Ports)}, nil
}

func (b *Builder) plug(link *Link, side int) {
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

// Finish checks the whole graph and gives out addresses. The Builder is spent afterwards.
func (b *Builder) Finish() (*Topology, error) {
	t := &b.t
	if len(t.Switches) == 0 || len(t.Hosts) == 0 {
		return nil, input.Errorf("a topology needs at least one switch and one host: list them under switches and hosts")
	}
	for _, host := range t.Hosts {
		if host.Switch == unlinked {
			return nil, NodeError{host.Name, input.Errorf("host %q is disconnected: link it to a switch", host.Name)}
		}
	}
	if i := slices.Index(t.Distances(0, nil), Unreachable); i >= 0 {
		name := t.Switches[i].Name
		return nil, NodeError{name, input.Errorf("the graph is disconnected: no path leads from %q to %q, so add a link", t.Switches[0].Name, name)}
	}
	t.numberParallelLinks()
	return t, t.assignAddresses()
}

// Has returns an error unless a node of that name was added.
func (b *Builder) Has(name string) error {
	_, err := b.t.Node(name)
	return err
}
