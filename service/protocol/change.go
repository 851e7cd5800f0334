package protocol

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"volur/topo/forward"
	"volur/topo/graph"
)

// mostWeight keeps sums of weights from overflowing.
const mostWeight = 1 << 48

// ChangeOf returns what turns a switch's old state into a new one, or the whole of that if old is nil.
func ChangeOf(sw int, old, state *forward.State) *Change {
	d := &forward.Diff{To: state.Version, Hash: &state.Hash, Kind: state.Kind, Ports: state.Ports, Groups: state.Groups, Routes: state.Routes, Unpredictable: &state.Unpredictable}
	if old != nil {
		d = old.DiffTo(state)
	}
	c := &Change{Switch: uint32(sw), Whole: old == nil, From: d.From, To: d.To, GroupKind: string(d.Kind), Unpredictable: d.Unpredictable}
	if h := d.Hash; h != nil {
		c.Hash = &Hash{Function: string(h.Function), Seed: h.Seed, Rotate: uint32(h.Rotate), Fields: uint32(h.Fields), Symmetric: h.Symmetric}
	}
	for _, port := range d.Ports {
		c.Ports = append(c.Ports, &Port{Down: port.Down, Weight: port.Weight})
	}
	for _, group := range d.Groups {
		c.Groups = append(c.Groups, encodeGroup(group))
	}
	for _, route := range d.Routes {
		c.Routes = append(c.Routes, encodePrefix(route.Prefix))
		c.RouteGroups = append(c.RouteGroups, uint32(route.Group))
	}
	for _, prefix := range d.Removed {
		c.Removed = append(c.Removed, encodePrefix(prefix))
	}
	return c
}

// Changes returns ChangeOf each switch whose state is not the very same. Old may be nil, and so may the state of a switch that is left out.
func Changes(old, states []*forward.State) (changes []*Change) {
	for sw, state := range states {
		switch {
		case state == nil:
		case old == nil:
			changes = append(changes, ChangeOf(sw, nil, state))
		case old[sw] != state:
			changes = append(changes, ChangeOf(sw, old[sw], state))
		}
	}
	return changes
}

func encodeGroup(group forward.Group) *Group {
	encoded := new(Group)
	for _, member := range group {
		m := &Member{Role: uint32(member.Role), Weight: member.Weight}
		for _, port := range member.Ports {
			m.Ports = append(m.Ports, uint32(port))
		}
		encoded.Members = append(encoded.Members, m)
	}
	return encoded
}

func encodePrefix(prefix netip.Prefix) []byte {
	return append([]byte{byte(prefix.Bits())}, prefix.Addr().AsSlice()...)
}

// Apply returns states, in which a switch not yet heard of is nil, after some changes. It refuses
// all of them unless each fits the topology and the version that it finds.
func Apply(t *graph.Topology, states []*forward.State, changes []*Change) ([]*forward.State, error) {
	states = slices.Clone(states)
	for _, c := range changes {
		sw := int(c.GetSwitch())
		if sw >= len(t.Switches) {
			return nil, fmt.Errorf("the topology has no switch number %d", sw)
		}
		state, err := applyOne(states[sw], c, len(t.Switches[sw].Ports))
		if err != nil {
			return nil, fmt.Errorf("the state of %s: %w", t.Switches[sw].Name, err)
		}
		states[sw] = state
	}
	return states, nil
}

func applyOne(old *forward.State, c *Change, ports int) (*forward.State, error) {
	if c.GetWhole() {
		old = &forward.State{Version: c.GetFrom()}
	} else if old == nil {
		return nil, errors.New("a diff came before the whole")
	}
	diff, err := decode(c, ports)
	if err != nil {
		return nil, err
	}
	state, err := old.Apply(diff)
	if err == nil && (len(state.Ports) != ports || !isKnown(state)) {
		err = errors.New("its ports, hash function or kind of group are not of this topology and release")
	}
	return state, err
}

func isKnown(s *forward.State) bool {
	if s.Hash.IsLinux() {
		return s.Kind == forward.Threshold || s.Kind == forward.Opaque
	}
	return slices.Contains(forward.Functions, s.Hash.Function) && slices.Contains(forward.GroupKinds, s.Kind)
}

func decode(c *Change, ports int) (*forward.Diff, error) {
	d := &forward.Diff{From: c.GetFrom(), To: c.GetTo(), Kind: forward.GroupKind(c.GetGroupKind()), Unpredictable: c.Unpredictable}
	if h := c.GetHash(); h != nil {
		d.Hash = &forward.Hash{Function: forward.Function(h.GetFunction()), Seed: h.GetSeed(), Rotate: uint8(h.GetRotate() % 16), Fields: forward.Fields(h.GetFields()), Symmetric: h.GetSymmetric()}
	}
	for _, port := range c.GetPorts() {
		d.Ports = append(d.Ports, forward.Port{Down: port.GetDown(), Weight: min(port.GetWeight(), mostWeight)})
	}
	for _, encoded := range c.GetGroups() {
		group, sound := decodeGroup(encoded, ports)
		d.Groups = append(d.Groups, group)
		if !sound {
			return nil, errors.New("a group has a member without ports, or a port that the switch lacks")
		}
	}
	d.Routes = make([]forward.Route, len(c.GetRoutes()))
	for i, encoded := range c.GetRoutes() {
		d.Routes[i].Prefix = decodePrefix(encoded)
		if i >= len(c.GetRouteGroups()) || int(c.GetRouteGroups()[i]) >= len(d.Groups) ||
			!d.Routes[i].Prefix.IsValid() || i > 0 && d.Routes[i-1].Prefix.Compare(d.Routes[i].Prefix) >= 0 {
			return nil, fmt.Errorf("route %d has no prefix or no group, or is out of order", i)
		}
		d.Routes[i].Group = int(c.GetRouteGroups()[i])
	}
	for _, encoded := range c.GetRemoved() {
		d.Removed = append(d.Removed, decodePrefix(encoded))
	}
	return d, nil
}

func decodeGroup(encoded *Group, ports int) (group forward.Group, sound bool) {
	total := 0
	for _, m := range encoded.GetMembers() {
		member := forward.Member{Role: forward.Role(m.GetRole()), Weight: min(m.GetWeight(), mostWeight)}
		for _, port := range m.GetPorts() {
			member.Ports = append(member.Ports, uint16(min(port, forward.MaxPorts)))
		}
		total += len(member.Ports)
		if len(member.Ports) == 0 || int(slices.Max(member.Ports)) >= ports || total > ports {
			return nil, false
		}
		group = append(group, member)
	}
	return group, true
}

func decodePrefix(encoded []byte) netip.Prefix {
	if len(encoded) == 0 {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(encoded[1:])
	return netip.PrefixFrom(addr, int(encoded[0])).Masked()
}
