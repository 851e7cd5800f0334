package forward

import (
	"fmt"
	"net/netip"
	"slices"
)

// A Diff turns one version of a switch's state into another. Whatever did not change is left at its zero value.
type Diff struct {
	// From is the version to which the diff applies.
	From uint64 `json:"from"`
	// To is the version that results.
	To   uint64    `json:"to"`
	Hash *Hash     `json:"hash,omitempty"`
	Kind GroupKind `json:"kind,omitempty"`
	// Unpredictable points at "" if the switch has become predictable.
	Unpredictable *string `json:"unpredictable,omitempty"`
	// Ports holds every port of the switch if any of them changed.
	Ports []Port `json:"ports,omitempty"`
	// Routes holds the new and the changed routes, sorted by prefix.
	Routes []Route `json:"routes,omitempty"`
	// Groups holds the groups that Routes refer to.
	Groups []Group `json:"groups,omitempty"`
	// Removed holds the prefixes that no longer have a route, sorted.
	Removed []netip.Prefix `json:"removed,omitempty"`
}

// Empty reports whether the two states differ only in their versions.
func (d *Diff) Empty() bool {
	return d.Hash == nil && d.Kind == "" && d.Unpredictable == nil && d.Ports == nil && !d.changesRoutes()
}

func (d *Diff) changesRoutes() bool { return len(d.Routes) > 0 || len(d.Removed) > 0 }

// DiffTo returns the Diff that turns s into next.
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

	// Both lists of routes are sorted, so they are compared in one pass.
	var changed RouteSet
	old := s.Routes
	for _, route := range next.Routes {
		for ; len(old) > 0 && old[0].Prefix.Compare(route.Prefix) < 0; old = old[1:] {
			d.Removed = append(d.Removed, old[0].Prefix)
		}
		existed := len(old) > 0 && old[0].Prefix == route.Prefix
		if !existed || !s.Groups[old[0].Group].equal(next.Groups[route.Group]) {
			changed.Add(next.Groups[route.Group], route.Prefix)
		}
		if existed {
			old = old[1:]
		}
	}
	for _, route := range old {
		d.Removed = append(d.Removed, route.Prefix)
	}
	d.Groups, d.Routes = changed.Finish()
	return d
}

// Apply returns the state that results from applying d to s. It fails if d was made from another version.
func (s *State) Apply(d *Diff) (*State, error) {
	if d.From != s.Version {
		return nil, fmt.Errorf("the diff is from version %d and the state is at %d: fetch the whole state",
			d.From, s.Version)
	}

	next := *s
	next.Version = d.To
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
	if d.changesRoutes() {
		next.Groups, next.Routes = s.mergeRoutes(d)
	}
	return &next, nil
}

// mergeRoutes returns the groups and routes of s with the changes of d. Every host does this for every update, so it
// makes a single pass over the sorted lists.
func (s *State) mergeRoutes(d *Diff) ([]Group, []Route) {
	merged := RouteSet{
		groups: slices.Concat(s.Groups, d.Groups),
		routes: make([]Route, 0, len(s.Routes)),
	}
	// mergedIndex maps a group of d to the first group of merged that equals it.
	mergedIndex := make([]int, len(d.Groups))
	for i, group := range d.Groups {
		mergedIndex[i] = slices.IndexFunc(merged.groups, group.equal)
	}

	changed, removed := d.Routes, d.Removed
	for _, old := range s.Routes {
		isGone := false // old is replaced or removed
		for ; len(changed) > 0 && changed[0].Prefix.Compare(old.Prefix) <= 0; changed = changed[1:] {
			merged.routes = append(merged.routes, Route{changed[0].Prefix, mergedIndex[changed[0].Group]})
			isGone = changed[0].Prefix == old.Prefix
		}
		for ; len(removed) > 0 && removed[0].Compare(old.Prefix) <= 0; removed = removed[1:] {
			isGone = isGone || removed[0] == old.Prefix
		}
		if !isGone {
			merged.routes = append(merged.routes, old)
		}
	}
	for _, route := range changed {
		merged.routes = append(merged.routes, Route{route.Prefix, mergedIndex[route.Group]})
	}
	return merged.renumber()
}
