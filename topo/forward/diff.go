package forward

import (
	"fmt"
	"net/netip"
	"slices"
)

// Diff turns one version of a switch's state into another. What did not change is left out.
type Diff struct {
	From uint64    `json:"from"`
	To   uint64    `json:"to"`
	Hash *Hash     `json:"hash,omitempty"`
	Kind GroupKind `json:"kind,omitempty"`
	// Unpredictable points at "" if the switch has become predictable.
	Unpredictable *string `json:"unpredictable,omitempty"`
	// Ports is all of them if any changed.
	Ports []Port `json:"ports,omitempty"`
	// Routes are the new and changed ones. They index Groups. Like Removed, they are sorted.
	Routes  []Route        `json:"routes,omitempty"`
	Groups  []Group        `json:"groups,omitempty"`
	Removed []netip.Prefix `json:"removed,omitempty"`
}

// Empty reports whether the two states differ in nothing but Version.
func (d *Diff) Empty() bool {
	return d.Hash == nil && d.Kind == "" && d.Unpredictable == nil && d.Ports == nil && len(d.Routes) == 0 && len(d.Removed) == 0
}

// DiffTo returns what Apply needs to make next from s.
func (s *State) DiffTo(next *State) *Diff {
	d := &Diff{From: s.Version, To: next.Version}
	if s.Hash != next.Hash {
		d.Hash = new(next.Hash)
	}
	if s.Kind != next.Kind {
		d.Kind = next.Kind
	}
	if s.Unpredictable != next.Unpredictable {
		d.Unpredictable = &next.Unpredictable
	}
	if !slices.Equal(s.Ports, next.Ports) {
		d.Ports = next.Ports
	}
	var changed RouteSet
	old := s.Routes
	for _, route := range next.Routes {
		for ; len(old) > 0 && old[0].Prefix.Compare(route.Prefix) < 0; old = old[1:] {
			d.Removed = append(d.Removed, old[0].Prefix)
		}
		kept := len(old) > 0 && old[0].Prefix == route.Prefix
		if !kept || !s.Groups[old[0].Group].equal(next.Groups[route.Group]) {
			changed.Add(next.Groups[route.Group], route.Prefix)
		}
		if kept {
			old = old[1:]
		}
	}
	for _, route := range old {
		d.Removed = append(d.Removed, route.Prefix)
	}
	d.Groups, d.Routes = changed.Finish()
	return d
}

// Apply returns the state that d leads to. It fails if d was made from another version.
func (s *State) Apply(d *Diff) (*State, error) {
	if d.From != s.Version {
		return nil, fmt.Errorf("the diff is from version %d and the state is at %d: fetch the whole state", d.From, s.Version)
	}
	next := &State{Version: d.To, Hash: s.Hash, Kind: s.Kind, Ports: s.Ports, Unpredictable: s.Unpredictable}
	if d.Hash != nil {
		next.Hash = *d.Hash
	}
	if d.Kind != "" {
		next.Kind = d.Kind
	}
	if d.Unpredictable != nil {
		next.Unpredictable = *d.Unpredictable
	}
	if d.Ports != nil {
		next.Ports = d.Ports
	}
	next.Groups, next.Routes = s.Groups, s.Routes
	if len(d.Routes)+len(d.Removed) > 0 {
		next.Groups, next.Routes = s.mergeRoutes(d)
	}
	return next, nil
}

// mergeRoutes is one pass over sorted lists, as every host does this for every update.
func (s *State) mergeRoutes(d *Diff) ([]Group, []Route) {
	merged := RouteSet{groups: slices.Concat(s.Groups, d.Groups), routes: make([]Route, 0, len(s.Routes))}
	newGroups := make([]int, len(d.Groups))
	for i, group := range d.Groups {
		newGroups[i] = slices.IndexFunc(merged.groups, group.equal)
	}
	changed, removed := d.Routes, d.Removed
	for _, old := range s.Routes {
		replaced := false
		for ; len(changed) > 0 && changed[0].Prefix.Compare(old.Prefix) <= 0; changed = changed[1:] {
			merged.routes = append(merged.routes, Route{changed[0].Prefix, newGroups[changed[0].Group]})
			replaced = changed[0].Prefix == old.Prefix
		}
		for ; len(removed) > 0 && removed[0].Compare(old.Prefix) <= 0; removed = removed[1:] {
			replaced = replaced || removed[0] == old.Prefix
		}
		if !replaced {
			merged.routes = append(merged.routes, old)
		}
	}
	for _, route := range changed {
		merged.routes = append(merged.routes, Route{route.Prefix, newGroups[route.Group]})
	}
	return merged.renumber()
}
