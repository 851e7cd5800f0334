package graph

import (
	"fmt"
	"net/netip"

	"volur/internal/input"
)

// A host with several links has an entry in Topology.Hosts for each. The first is the host's own. The others are its
// further interfaces, which are named like "h1-eth1" and follow all the hosts. So whatever deals in packets sees one
// link and one address for each entry, and only what deals in namespaces and programs must know whose they are.

// MaxInterfaces is the most links that a host can have.
const MaxInterfaces = 64

// InterfaceName returns the name of the entry's interface inside its host, such as "eth0".
func (h *Host) InterfaceName() string { return fmt.Sprint("eth", h.Interface) }

// WholeHosts returns the start of Hosts, without the further interfaces.
func (t *Topology) WholeHosts() []Host { return t.Hosts[:len(t.Hosts)-t.furtherInterfaces] }

// HasFurtherInterfaces reports whether any host has several links.
func (t *Topology) HasFurtherInterfaces() bool { return t.furtherInterfaces > 0 }

// Whole returns the host that an entry of Hosts belongs to, which for a first interface is the entry itself.
func (t *Topology) Whole(host int) int {
	if t.Hosts[host].Interface == 0 {
		return host
	}
	return t.Hosts[host].whole
}

// WholeName returns the name of the host that an entry of Hosts belongs to.
func (t *Topology) WholeName(host int) string { return t.Hosts[t.Whole(host)].Name }

// WholeHost is like Host, but refuses the name of a further interface.
func (t *Topology) WholeHost(name string) (int, error) {
	host, err := t.Host(name)
	if err == nil && t.Whole(host) != host {
		return 0, input.Errorf("%q is only an interface: name its host, %s", name, t.WholeName(host))
	}
	return host, err
}

// InterfacesOf lists the entries of Hosts that an entry's name stands for: all of a host's, from eth0 on, or a further
// interface alone.
func (t *Topology) InterfacesOf(host int) []int { return append([]int{host}, t.Hosts[host].further...) }

// HasSeveralLinks reports whether an entry of Hosts belongs to a host with more than one link.
func (t *Topology) HasSeveralLinks(host int) bool { return len(t.Hosts[t.Whole(host)].further) > 0 }

// HostPrefixes returns a /32 and a /128 for each of InterfacesOf.
func (t *Topology) HostPrefixes(host int) (prefixes []netip.Prefix) {
	for _, entry := range t.InterfacesOf(host) {
		prefixes = append(prefixes, t.HostAddrs(entry).Exact()...)
	}
	return prefixes
}

// DeclaredName returns the name by which a topology file refers to a node: for a further interface, its host's.
func (t *Topology) DeclaredName(n Node) string {
	if n.IsHost {
		return t.WholeName(n.Index)
	}
	return t.NodeName(n)
}

// addInterface adds a further interface, without a link, to a host that has its first link.
func (b *Builder) addInterface(host int) (Node, error) {
	own := &b.t.Hosts[host]
	entry := Host{Switch: unlinked, External: own.External, Interface: 1 + len(own.further), whole: host}
	entry.Name = own.Name + "-" + entry.InterfaceName()
	if entry.Interface == MaxInterfaces {
		return Node{}, input.Errorf("host %q has more than %d links: remove some", own.Name, MaxInterfaces)
	}
	node := Node{IsHost: true, Index: len(b.t.Hosts)}
	if err := b.register(entry.Name, node); err != nil {
		return Node{}, input.Errorf("this link of host %q needs a name of its own, but %w", own.Name, err)
	}
	own.further = append(own.further, node.Index)
	b.t.Hosts = append(b.t.Hosts, entry)
	b.t.furtherInterfaces++
	return node, nil
}
