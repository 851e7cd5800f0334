package protocol

import (
	"net/netip"

	"volur/topo/forward"
)

// ChangeOf returns the change that turns the old state of switch sw into a new state. If old is nil, the change holds
// the whole new state.
func ChangeOf(sw int, old, state *forward.State) *Change {
	d := diffOf(old, state)
	c := &Change{
		Switch:        uint32(sw),
		Whole:         old == nil,
		From:          d.From,
		To:            d.To,
		Hash:          encodeHash(d.Hash),
		GroupKind:     string(d.Kind),
		Unpredictable: d.Unpredictable,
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

// Changes returns a change for each switch whose state is another pointer than in old. If old is nil, every change
// holds a whole state. A switch whose state is nil is left out.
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

// diffOf returns the difference between two states. If old is nil, the difference sets every field of the new state.
func diffOf(old, state *forward.State) *forward.Diff {
	if old != nil {
		return old.DiffTo(state)
	}
	return &forward.Diff{
		To:            state.Version,
		Hash:          &state.Hash,
		Kind:          state.Kind,
		Ports:         state.Ports,
		Groups:        state.Groups,
		Routes:        state.Routes,
		Unpredictable: &state.Unpredictable,
	}
}

func encodeHash(h *forward.Hash) *Hash {
	if h == nil {
		return nil
	}
	return &Hash{
		Function:  string(h.Function),
		Seed:      h.Seed,
		Rotate:    uint32(h.Rotate),
		Fields:    uint32(h.Fields),
		Symmetric: h.Symmetric,
	}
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

// encodePrefix returns one byte with the prefix's length, followed by its address.
func encodePrefix(prefix netip.Prefix) []byte {
	return append([]byte{byte(prefix.Bits())}, prefix.Addr().AsSlice()...)
}
