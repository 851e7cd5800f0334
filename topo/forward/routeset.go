package forward

import (
	"net/netip"
	"slices"
)

// A RouteSet collects the routes of a State, and stores equal groups only once. The zero RouteSet is empty.
type RouteSet struct {
	groups []Group
	routes []Route
	// indexOf maps the encoding of a group to its index in groups.
	indexOf map[string]int
	// encoded is a buffer for the encoding of the group that is being added.
	encoded []byte
}

// Add routes the prefixes to a copy of group. The prefixes must not be in the set yet.
func (r *RouteSet) Add(group Group, prefixes ...netip.Prefix) {
	r.encoded = group.appendTo(r.encoded[:0])
	index, known := r.indexOf[string(r.encoded)]
	if !known {
		if r.indexOf == nil {
			r.indexOf = map[string]int{}
		}
		index = len(r.groups)
		r.indexOf[string(r.encoded)] = index
		r.groups = append(r.groups, slices.Clone(group))
	}
	for _, prefix := range prefixes {
		r.routes = append(r.routes, Route{prefix, index})
	}
}

// Finish returns the groups and the routes, in the order that State requires.
func (r *RouteSet) Finish() ([]Group, []Route) {
	// Callers add IPv4 and IPv6 routes alternately, and each family nearly in order.
	// Sorting is much faster once the families are apart.
	ipv6 := slices.DeleteFunc(slices.Clone(r.routes), func(route Route) bool { return route.Prefix.Addr().Is4() })
	r.routes = slices.DeleteFunc(r.routes, func(route Route) bool { return !route.Prefix.Addr().Is4() })
	r.routes = append(r.routes, ipv6...)
	slices.SortStableFunc(r.routes, func(a, b Route) int { return a.Prefix.Compare(b.Prefix) })
	return r.renumber()
}

// renumber drops the groups that no route uses, and puts the rest in the order in which the routes first use them.
func (r *RouteSet) renumber() ([]Group, []Route) {
	if len(r.routes) == 0 {
		return nil, nil
	}
	var groups []Group
	newNumber := make([]int, len(r.groups)) // counted from 1, so that 0 means not used yet
	for i, route := range r.routes {
		if newNumber[route.Group] == 0 {
			groups = append(groups, r.groups[route.Group])
			newNumber[route.Group] = len(groups)
		}
		r.routes[i].Group = newNumber[route.Group] - 1
	}
	return groups, r.routes
}
