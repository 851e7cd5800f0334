package localize

import (
	"strings"

	"volur/internal/topo/graph"
)

// A part is a component by number.
type part int32

type partKind uint8

// Where all else is equal, the earlier kind is named.
const (
	wholeLink partKind = iota
	wholeSwitch
	routeEntry
	oneWayLink
)

type node int32

type partKey struct {
	a, b     node
	parallel uint16
	kind     partKind
}

// An atlas numbers the nodes and components that paths name.
type atlas struct {
	names []string
	nodes map[string]node
	keys  []partKey
	// crossedBy has, for each part, two hosts between which a path has lately crossed it.
	crossedBy [][2]node
	hops      map[partKey]*hop
	shared    map[partKey]part
	// routes has each switch's entries, by what they lead to.
	routes []map[node]part
}

// A hop is one way along a link, and the switch that it leads to.
type hop struct {
	oneWay, link, into part
}

func newAtlas() atlas {
	return atlas{nodes: map[string]node{}, hops: map[partKey]*hop{}, shared: map[partKey]part{}}
}

func (a *atlas) node(name string) node {
	n, known := a.nodes[name]
	if !known {
		n, name = node(len(a.names)), strings.Clone(name)
		a.nodes[name], a.names, a.routes = n, append(a.names, name), append(a.routes, nil)
	}
	return n
}

func (a *atlas) newPart(key partKey) part {
	a.keys, a.crossedBy = append(a.keys, key), append(a.crossedBy, [2]node{})
	return part(len(a.keys) - 1)
}

func (a *atlas) sharedPart(key partKey) part {
	p, known := a.shared[key]
	if !known {
		p = a.newPart(key)
		a.shared[key] = p
	}
	return p
}

func (a *atlas) hop(from, to node, parallel uint16) *hop {
	key := partKey{from, to, parallel, oneWayLink}
	h := a.hops[key]
	if h == nil {
		h = &hop{a.newPart(key), a.wholeLinkOf(key), a.sharedPart(partKey{a: to, kind: wholeSwitch})}
		a.hops[key] = h
	}
	return h
}

func (a *atlas) wholeLinkOf(key partKey) part {
	if a.names[key.a] > a.names[key.b] {
		key.a, key.b = key.b, key.a
	}
	key.kind = wholeLink
	return a.sharedPart(key)
}

func (a *atlas) route(sw, towards node) part {
	p, known := a.routes[sw][towards]
	if !known {
		if a.routes[sw] == nil {
			a.routes[sw] = map[node]part{}
		}
		p = a.newPart(partKey{a: sw, b: towards, kind: routeEntry})
		a.routes[sw][towards] = p
	}
	return p
}

// appendParts appends all that a packet from one host to another crosses by a path.
func (a *atlas) appendParts(parts []part, src, dst node, path string) []part {
	all := a.appendCrossed(parts, src, dst, path)
	for _, p := range all[len(parts):] {
		a.crossedBy[p] = [2]node{src, dst}
	}
	return all
}

func (a *atlas) appendCrossed(parts []part, src, dst node, path string) []part {
	var room [8]node
	switches, from := room[:0], src
	for text := range strings.SplitSeq(path, ",") {
		name, parallel, _ := graph.CutParallel(text) // the predictor wrote it, or the reader has checked it
		to := a.node(name)
		h := a.hop(from, to, uint16(parallel))
		parts, switches, from = append(parts, h.oneWay, h.link, h.into), append(switches, to), to
	}
	last := a.hop(from, dst, 0)
	parts = append(parts, last.oneWay, last.link)
	if len(switches) == 1 {
		return parts // within a rack the switch bridges
	}
	for _, sw := range switches[:len(switches)-1] {
		parts = append(parts, a.route(sw, from))
	}
	return append(parts, a.route(from, dst))
}

func (a *atlas) component(p part) Component {
	key := a.keys[p]
	switch first, second := a.names[key.a], a.names[key.b]; key.kind {
	case wholeSwitch:
		return Component{Kind: Switch, Nodes: []string{first}}
	case routeEntry:
		return Component{Kind: Route, Nodes: []string{first, second}}
	default:
		return Component{Kind: Link, Nodes: []string{first, graph.WithParallel(second, int(key.parallel))}, OneWay: key.kind == oneWayLink}
	}
}
