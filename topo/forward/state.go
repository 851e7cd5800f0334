package forward

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
)

// GroupKind says how a switch spreads flows over the members of a group.
type GroupKind string

// The group kinds.
const (
	// Modulo takes the hash modulo the number of live members.
	Modulo GroupKind = "modulo"
	// Resilient moves a flow only when its member goes, or one that it prefers comes back.
	Resilient GroupKind = "resilient"
	// Weighted is Modulo with each member repeated by the weight of its live ports.
	Weighted GroupKind = "weighted"
	// WCMP is Weighted by what each member can carry all the way to the destination (Zhou et al., 2014).
	WCMP GroupKind = "wcmp"
)

// GroupKinds lists every GroupKind.
var GroupKinds = []GroupKind{Modulo, Resilient, Weighted, WCMP}

// State is everything that a switch's choice of next hop depends on. It is never changed in place.
type State struct {
	// Version is that of the Snapshot in which the switch last changed.
	Version uint64    `json:"version"`
	Hash    Hash      `json:"hash"`
	Kind    GroupKind `json:"kind"`
	Ports   []Port    `json:"ports"`
	// Groups are distinct, in the order in which Routes first use them.
	Groups []Group `json:"groups"`
	// Routes are sorted by prefix.
	Routes []Route `json:"routes"`
	// Unpredictable, if set, says why the switch's choice among next hops does not follow from all this.
	Unpredictable string `json:"unpredictable,omitempty"`
}

// Snapshot is the state of all switches at one time, by switch index.
type Snapshot struct {
	Version  uint64   `json:"version"`
	Switches []*State `json:"switches"`
}

// SwitchVersions returns the version of each switch, or none for a nil Snapshot.
func (s *Snapshot) SwitchVersions() (versions []uint64) {
	for i := 0; s != nil && i < len(s.Switches); i++ {
		versions = append(versions, s.Switches[i].Version)
	}
	return versions
}

// Port is a port's part in forwarding.
type Port struct {
	// Down takes the port out of every group at once, before routes converge.
	Down   bool   `json:"down,omitempty"`
	Weight uint64 `json:"weight"`
}

// Route sends a prefix to a group.
type Route struct {
	Prefix netip.Prefix `json:"prefix"`
	Group  int          `json:"group"`
}

// Group is a set of next hops. One without members stands for the switch itself.
type Group []Member

// Member is a next hop: one port, or the ports of a LAG.
type Member struct {
	Ports []uint16 `json:"ports"`
	Role  Role     `json:"role,omitempty"`
	// Weight takes the place of its ports' weights, unless it is zero.
	Weight uint64 `json:"weight,omitempty"`
}

// Role lets a resilient group be a function of state alone: it names the members of the healthy
// fabric, where a chip would remember which members came first.
type Role uint8

// The roles.
const (
	// Regular members are next hops now and in the healthy fabric.
	Regular Role = iota
	// Withdrawn members are next hops only in the healthy fabric.
	Withdrawn
	// Detour members are next hops only now.
	Detour
)

func (g Group) appendTo(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(g)))
	for _, member := range g {
		b = binary.AppendUvarint(append(b, byte(member.Role)), member.Weight)
		b = binary.AppendUvarint(b, uint64(len(member.Ports)))
		for _, port := range member.Ports {
			b = binary.BigEndian.AppendUint16(b, port)
		}
	}
	return b
}

func (g Group) equal(other Group) bool {
	return slices.EqualFunc(g, other, func(a, b Member) bool {
		return a.Role == b.Role && a.Weight == b.Weight && slices.Equal(a.Ports, b.Ports)
	})
}

// Digest is equal for states that differ in nothing but Version.
func (s *State) Digest() [sha256.Size]byte {
	b := append([]byte(s.Hash.Function), 0, s.Hash.Rotate, byte(s.Hash.Fields), asByte(s.Hash.Symmetric))
	b = append(append(binary.BigEndian.AppendUint32(b, s.Hash.Seed), s.Kind...), 0)
	b = append(append(b, s.Unpredictable...), 0)
	b = binary.AppendUvarint(b, uint64(len(s.Ports)))
	for _, port := range s.Ports {
		b = binary.AppendUvarint(append(b, asByte(port.Down)), port.Weight)
	}
	for _, route := range s.Routes {
		addr := route.Prefix.Addr().As16()
		b = append(append(b, addr[:]...), byte(route.Prefix.Bits()), asByte(route.Prefix.Addr().Is6()))
		b = s.Groups[route.Group].appendTo(b)
	}
	return sha256.Sum256(b)
}

func asByte(b bool) byte {
	if b {
		return 1
	}
	return 0
}

// RouteSet collects routes and shares their groups.
type RouteSet struct {
	groups  []Group
	routes  []Route
	indexOf map[string]int
	scratch []byte
}

// Add routes the prefixes, which must be new, to a copy of group.
func (r *RouteSet) Add(group Group, prefixes ...netip.Prefix) {
	r.scratch = group.appendTo(r.scratch[:0])
	index, known := r.indexOf[string(r.scratch)]
	if !known {
		if r.indexOf == nil {
			r.indexOf = map[string]int{}
		}
		index = len(r.groups)
		r.indexOf[string(r.scratch)] = index
		r.groups = append(r.groups, slices.Clone(group))
	}
	for _, prefix := range prefixes {
		r.routes = append(r.routes, Route{prefix, index})
	}
}

// Finish returns the groups and routes in the order that State asks for.
func (r *RouteSet) Finish() ([]Group, []Route) {
	// The families come by turns and each nearly in order, which a sort is far quicker at once they are apart.
	ipv6 := slices.DeleteFunc(slices.Clone(r.routes), func(route Route) bool { return route.Prefix.Addr().Is4() })
	r.routes = append(slices.DeleteFunc(r.routes, func(route Route) bool { return !route.Prefix.Addr().Is4() }), ipv6...)
	slices.SortStableFunc(r.routes, func(a, b Route) int { return a.Prefix.Compare(b.Prefix) })
	return r.renumber()
}

func (r *RouteSet) renumber() ([]Group, []Route) {
	if len(r.routes) == 0 {
		return nil, nil
	}
	var groups []Group
	numberOf := make([]int, len(r.groups)) // counted from one
	for i, route := range r.routes {
		if numberOf[route.Group] == 0 {
			groups = append(groups, r.groups[route.Group])
			numberOf[route.Group] = len(groups)
		}
		r.routes[i].Group = numberOf[route.Group] - 1
	}
	return groups, r.routes
}
