package protocol

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

// maxWeight caps the weights that are received, so that their sums cannot overflow.
const maxWeight = 1 << 48

// Apply returns a copy of states with some changes applied. In states, a switch that has not reported yet is nil. Apply
// fails as a whole if any change does not fit the topology, or does not follow its switch's version.
func Apply(t *graph.Topology, states []*forward.State, changes []*Change) ([]*forward.State, error) {
	states = slices.Clone(states)
	for _, c := range changes {
		sw := int(c.GetSwitch())
		if sw >= len(t.Switches) {
			return nil, fmt.Errorf("the topology has no switch number %d", sw)
		}
		state, err := applyChange(states[sw], c, len(t.Switches[sw].Ports))
		if err != nil {
			return nil, fmt.Errorf("the state of %s: %w", t.Switches[sw].Name, err)
		}
		states[sw] = state
	}
	return states, nil
}

// applyChange applies a change to the state of a switch that has the given number of ports.
func applyChange(old *forward.State, c *Change, ports int) (*forward.State, error) {
	if c.GetWhole() {
		old = &forward.State{Version: c.GetFrom()}
	} else if old == nil {
		return nil, errors.New("a diff came before the whole state")
	}

	diff, err := decodeDiff(c, ports)
	if err != nil {
		return nil, err
	}
	state, err := old.Apply(diff)
	if err == nil && (len(state.Ports) != ports || !isSupported(state)) {
		err = errors.New("its ports, hash function or kind of group are not of this topology and release")
	}
	return state, err
}

// isSupported reports whether this release knows a state's hash function and kind of group.
func isSupported(s *forward.State) bool {
	if s.Hash.IsLinux() {
		return s.Kind == forward.Threshold || s.Kind == forward.Opaque
	}
	return slices.Contains(forward.Functions, s.Hash.Function) && slices.Contains(forward.GroupKinds, s.Kind)
}

// decodeDiff decodes and checks a change to a switch that has the given number of ports.
func decodeDiff(c *Change, ports int) (*forward.Diff, error) {
	d := &forward.Diff{
		From:          c.GetFrom(),
		To:            c.GetTo(),
		Hash:          decodeHash(c.GetHash()),
		Kind:          forward.GroupKind(c.GetGroupKind()),
		Unpredictable: c.Unpredictable,
	}
	for _, port := range c.GetPorts() {
		d.Ports = append(d.Ports, forward.Port{Down: port.GetDown(), Weight: min(port.GetWeight(), maxWeight)})
	}
	for _, encoded := range c.GetGroups() {
		group, isValid := decodeGroup(encoded, ports)
		if !isValid {
			return nil, errors.New("a group has a member without ports, or a port that the switch lacks")
		}
		d.Groups = append(d.Groups, group)
	}
	for _, encoded := range c.GetRemoved() {
		d.Removed = append(d.Removed, decodePrefix(encoded))
	}

	routes, err := decodeRoutes(c)
	d.Routes = routes
	return d, err
}

func decodeHash(h *Hash) *forward.Hash {
	if h == nil {
		return nil
	}
	return &forward.Hash{
		Function:  forward.Function(h.GetFunction()),
		Seed:      h.GetSeed(),
		Rotate:    uint8(h.GetRotate() % 16),
		Fields:    forward.Fields(h.GetFields()),
		Symmetric: h.GetSymmetric(),
	}
}

// decodeRoutes decodes the routes of a change. They must be sorted by prefix, and each must use a group of the change.
func decodeRoutes(c *Change) ([]forward.Route, error) {
	groups := c.GetRouteGroups()
	routes := make([]forward.Route, len(c.GetRoutes()))
	for i, encoded := range c.GetRoutes() {
		prefix := decodePrefix(encoded)
		hasGroup := i < len(groups) && int(groups[i]) < len(c.GetGroups())
		isInOrder := i == 0 || routes[i-1].Prefix.Compare(prefix) < 0
		if !prefix.IsValid() || !hasGroup || !isInOrder {
			return nil, fmt.Errorf("route %d has no prefix or no group, or is out of order", i)
		}
		routes[i] = forward.Route{Prefix: prefix, Group: int(groups[i])}
	}
	return routes, nil
}

// decodeGroup decodes a group of a switch that has the given number of ports. In a valid group every member has a port,
// every port exists, and the members together have no more ports than the switch.
func decodeGroup(encoded *Group, ports int) (group forward.Group, isValid bool) {
	portsUsed := 0
	for _, m := range encoded.GetMembers() {
		member := forward.Member{Role: forward.Role(m.GetRole()), Weight: min(m.GetWeight(), maxWeight)}
		for _, port := range m.GetPorts() {
			member.Ports = append(member.Ports, uint16(min(port, forward.MaxPorts)))
		}
		portsUsed += len(member.Ports)
		if len(member.Ports) == 0 || int(slices.Max(member.Ports)) >= ports || portsUsed > ports {
			return nil, false
		}
		group = append(group, member)
	}
	return group, true
}

// decodePrefix is the inverse of encodePrefix. For malformed bytes it returns a prefix that is not valid.
func decodePrefix(encoded []byte) netip.Prefix {
	if len(encoded) == 0 {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(encoded[1:])
	return netip.PrefixFrom(addr, int(encoded[0])).Masked()
}
