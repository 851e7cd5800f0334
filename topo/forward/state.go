package forward

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
)

// A GroupKind says how a switch spreads flows over the members of a group.
type GroupKind string

// The kinds of group of Volur's own switches.
const (
	// Modulo takes the hash modulo the number of live members.
	Modulo GroupKind = "modulo"
	// Resilient moves a flow only when its member goes down, or when a member that it prefers comes back.
	Resilient GroupKind = "resilient"
	// Weighted is Modulo with each member repeated in proportion to the weight of its live ports.
	Weighted GroupKind = "weighted"
	// WCMP is Weighted, by what each member can carry all the way to the destination (Zhou et al., 2014).
	WCMP GroupKind = "wcmp"
)

// GroupKinds lists the kinds of group of Volur's own switches.
var GroupKinds = []GroupKind{Modulo, Resilient, Weighted, WCMP}

// State is everything that a switch's choice of next hop depends on. It is never changed in place.
type State struct {
	// Version is the version of the Snapshot in which the switch last changed.
	Version uint64    `json:"version"`
	Hash    Hash      `json:"hash"`
	Kind    GroupKind `json:"kind"`
	Ports   []Port    `json:"ports"`
	// Groups are distinct, and in the order in which Routes first use them.
	Groups []Group `json:"groups"`
	// Routes are sorted by prefix.
	Routes []Route `json:"routes"`
	// Unpredictable, if set, says why the switch's choice among next hops does not follow from the other fields.
	Unpredictable string `json:"unpredictable,omitempty"`
}

// A Snapshot is the state of all switches at one time.
type Snapshot struct {
	Version uint64 `json:"version"`
	// Switches is indexed like the switches of the topology.
	Switches []*State `json:"switches"`
}

// SwitchVersions returns the version of each switch's state. It returns nil for a nil Snapshot.
func (s *Snapshot) SwitchVersions() (versions []uint64) {
	if s == nil {
		return nil
	}
	for _, state := range s.Switches {
		versions = append(versions, state.Version)
	}
	return versions
}

// Port is what forwarding needs to know about a port of a switch.
type Port struct {
	// Down takes the port out of every group at once, before routes converge.
	Down bool `json:"down,omitempty"`
	// Weight is the port's share of the flows in a weighted group.
	Weight uint64 `json:"weight"`
}

// A Route sends a prefix to a group.
type Route struct {
	Prefix netip.Prefix `json:"prefix"`
	// Group is an index into the Groups of the State or Diff that holds the route.
	Group int `json:"group"`
}

// A Group is a set of next hops. A group without members stands for the switch itself.
type Group []Member

// A Member is a next hop: one port, or the ports of a LAG.
type Member struct {
	Ports []uint16 `json:"ports"`
	Role  Role     `json:"role,omitempty"`
	// Weight, unless it is zero, is used instead of the sum of the ports' weights.
	Weight uint64 `json:"weight,omitempty"`
}

// A Role says whether a member is a next hop now, in the healthy fabric, or both. Resilient hashing in a switch chip
// remembers which members came first. Roles take the place of that history, so that the State alone decides.
type Role uint8

// The roles of a member.
const (
	// Regular members are next hops both now and in the healthy fabric.
	Regular Role = iota
	// Withdrawn members are next hops only in the healthy fabric.
	Withdrawn
	// Detour members are next hops only now.
	Detour
)

// appendTo appends to b an encoding of the group that differs for any two groups that differ.
func (g Group) appendTo(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(g)))
	for _, member := range g {
		b = append(b, byte(member.Role))
		b = binary.AppendUvarint(b, member.Weight)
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

// Digest returns a hash of the whole state except its Version.
func (s *State) Digest() [sha256.Size]byte {
	b := appendString(nil, string(s.Hash.Function))
	b = append(b, s.Hash.Rotate, byte(s.Hash.Fields), asByte(s.Hash.Symmetric))
	b = binary.BigEndian.AppendUint32(b, s.Hash.Seed)
	b = appendString(b, string(s.Kind))
	b = appendString(b, s.Unpredictable)

	b = binary.AppendUvarint(b, uint64(len(s.Ports)))
	for _, port := range s.Ports {
		b = append(b, asByte(port.Down))
		b = binary.AppendUvarint(b, port.Weight)
	}

	for _, route := range s.Routes {
		addr := route.Prefix.Addr().As16()
		b = append(b, addr[:]...)
		b = append(b, byte(route.Prefix.Bits()), asByte(route.Prefix.Addr().Is6()))
		b = s.Groups[route.Group].appendTo(b)
	}
	return sha256.Sum256(b)
}

// appendString appends s and a zero byte that ends it.
func appendString(b []byte, s string) []byte { return append(append(b, s...), 0) }

func asByte(b bool) byte {
	if b {
		return 1
	}
	return 0
}
