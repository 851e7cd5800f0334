package experiment

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/service/localize"
	"volur/switchd"
	"volur/switchd/control"
	"volur/testbed/results"
	"volur/topo/graph"
	"volur/topo/routing"
)

// A span is the values to draw from, evenly.
type span[T time.Duration | float64] struct {
	low, high T
}

func (s span[T]) draw(random *rand.Rand) T { return s.low + T(random.Float64()*float64(s.high-s.low)) }

// A faultSpec is an entry of the timeline. Without a Kind, it is count faults in random places.
type faultSpec struct {
	control.Fault
	at    span[time.Duration]
	loss  span[float64]
	kinds []control.FaultKind
	among []string
	count int
	place yamldoc.Node
}

// A drawer picks no component twice.
type drawer struct {
	topology *graph.Topology
	router   *routing.Router
	random   *rand.Rand
	taken    []localize.Component
}

// drawFaults returns a timeline in order.
func drawFaults(t *graph.Topology, specs []faultSpec, random *rand.Rand) (faults []results.Fault, err error) {
	d := drawer{topology: t, router: routing.New(t), random: random}
	for _, spec := range specs {
		if spec.Kind != "" {
			d.taken = append(d.taken, componentsOf(t, spec.Fault)...)
		}
	}
	faults = []results.Fault{}
	for _, spec := range specs {
		for range spec.count {
			f := results.Fault{Fault: spec.Fault, At: spec.at.draw(random).Round(time.Millisecond).Seconds()}
			f.Loss = spec.loss.draw(random)
			if spec.loss.low < spec.loss.high {
				f.Loss, _ = strconv.ParseFloat(strconv.FormatFloat(f.Loss, 'g', 3, 64), 64) // three digits, for people to read
			}
			if f.Loss+f.Corrupt > 0 {
				f.Seed = 1 + uint64(random.Uint32())
			}
			if f.Kind == "" {
				f.Kind = spec.kinds[random.IntN(len(spec.kinds))]
				f.Nodes, err = d.drawPlace(f.Kind, spec.among)
			}
			err = cmp.Or(err, switchd.CheckFault(t, f.Fault))
			if err != nil {
				return nil, spec.place.Place(err)
			}
			if f.Loss+f.Corrupt > 0 {
				f.Silent = componentsOf(t, f.Fault)
			}
			faults = append(faults, f)
		}
	}
	slices.SortStableFunc(faults, func(a, b results.Fault) int { return cmp.Compare(a.At, b.At) })
	return faults, nil
}

func (d *drawer) drawPlace(kind control.FaultKind, among []string) ([]string, error) {
	for range 100 * (len(d.topology.Links) + len(d.topology.Switches)) {
		nodes := d.drawNodes(kind)
		named := nodes[:min(1, len(nodes))]
		if kind == control.OnLink {
			second, _, _ := graph.CutParallel(nodes[1]) // we wrote it
			named = []string{nodes[0], second}
		}
		c := localize.Component{Kind: kind, Nodes: nodes}
		isOutside := func(name string) bool { return among != nil && !input.MatchesAny(among, name) }
		if nodes != nil && !slices.ContainsFunc(named, isOutside) && !slices.ContainsFunc(d.taken, c.Is) {
			d.taken = append(d.taken, c)
			return nodes, nil
		}
	}
	return nil, input.Errorf("no %s is left to draw: lower the count, or name more nodes in \"among\"", kind)
}

// drawNodes gives each component of a kind the same chance. It returns nil for a route entry that no hosts use.
func (d *drawer) drawNodes(kind control.FaultKind) []string {
	t := d.topology
	if kind == control.OnLink {
		link, side := d.random.IntN(len(t.Links)), d.random.IntN(2)
		from, to := t.Ends(graph.Direction{Link: link, Side: side})
		return []string{from, graph.WithParallel(to, t.Links[link].Parallel)}
	}
	sw := d.random.IntN(len(t.Switches))
	if kind == control.OnSwitch {
		return []string{t.Switches[sw].Name}
	}
	towards := d.random.IntN(len(t.Switches) + len(t.Hosts))
	if host := towards - len(t.Switches); host >= 0 && t.Hosts[host].Switch == sw {
		return []string{t.Switches[sw].Name, t.Hosts[host].Name}
	} else if host >= 0 || towards == sw || len(t.Switches[towards].HostPorts()) == 0 {
		return nil
	}
	toRack := d.router.Distances(towards)
	toSwitch := d.router.Distances(sw)
	if !slices.ContainsFunc(t.Hosts, func(h graph.Host) bool { return toSwitch[h.Switch]+toRack[sw] == toRack[h.Switch] }) {
		return nil
	}
	return []string{t.Switches[sw].Name, t.Switches[towards].Name}
}

// componentsOf names what a fault strikes as the localiser would. For a fault that is unsound it names none.
func componentsOf(t *graph.Topology, f control.Fault) (components []localize.Component) {
	switch {
	case f.Kind == control.OnSwitch:
		return []localize.Component{{Kind: localize.Switch, Nodes: f.Nodes}}
	case len(f.Nodes) != 2:
		return nil
	case f.Kind == control.OnRoute:
		return []localize.Component{{Kind: localize.Route, Nodes: []string{f.Nodes[0], entryFor(t, f.Nodes[0], f.Nodes[1])}}}
	}
	directions, _ := t.Between(f.Nodes[0], f.Nodes[1])
	for _, d := range directions {
		from, to := t.Ends(d)
		components = append(components, localize.Component{Kind: localize.Link, Nodes: []string{from, graph.WithParallel(to, t.Links[d.Link].Parallel)}, OneWay: f.OneWay})
	}
	return components
}

// entryFor returns what the entry leads to by which a switch reaches a node, an address or a prefix.
func entryFor(t *graph.Topology, sw, destination string) string {
	node, err := t.Node(destination)
	if err != nil {
		addr, _ := netip.ParseAddr(destination)
		if prefix, err := netip.ParsePrefix(destination); err == nil {
			addr = prefix.Masked().Addr()
			if !prefix.IsSingleIP() {
				addr = addr.Next() // of the switch whose block it is
			}
		}
		owner, found := t.Owner(addr)
		node = owner.Node
		if !found {
			return destination
		}
	}
	if node.IsHost && t.Switches[t.Hosts[node.Index].Switch].Name != sw {
		return t.Switches[t.Hosts[node.Index].Switch].Name
	}
	return t.NodeName(node)
}
