package experiment

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/topo/graph"
	"volur/topo/routing"
)

// A faultSpec is one entry under an experiment's "faults".
type faultSpec struct {
	// Fault has the settings that are not drawn. Its Kind and Nodes are empty if the component is to be drawn.
	control.Fault
	at   units.Range[time.Duration]
	loss units.Range[float64]
	ber  units.Range[float64]
	// lookups has the commands that give some of the nodes.
	lookups []Lookup

	// These apply only if the component is to be drawn.
	kinds []control.FaultKind // the kinds of component to draw from
	among []string            // patterns that the component's nodes must match, or nil for any
	count int                 // how many faults to draw; 1 for a named component

	node yamldoc.Node // the entry in the file, for errors
}

func (spec faultSpec) isRandom() bool { return spec.Kind == "" }

// A faultGenerator turns faultSpecs into faults. The order of its random draws must not change, or a seed
// would give other faults than it does in earlier releases.
type faultGenerator struct {
	topology *graph.Topology
	router   *routing.Router
	random   *rand.Rand
	// resolution is what a fault's time is rounded to.
	resolution time.Duration
	// timeFactor turns the file's times into real ones.
	timeFactor time.Duration
	// used has the components that already have a fault, and so are never drawn.
	used []localize.Component
}

// drawFaults returns the faults of one run, in order of time.
func drawFaults(s Settings, random *rand.Rand) ([]Fault, error) {
	t := s.Topology
	g := faultGenerator{
		topology:   t,
		router:     routing.New(t),
		random:     random,
		resolution: time.Millisecond,
		timeFactor: s.timeFactor(),
	}
	if s.ModelTime {
		g.resolution = time.Microsecond
	}
	for _, spec := range s.faultSpecs {
		if !spec.isRandom() && spec.lookups == nil {
			g.used = append(g.used, affectedComponents(t, spec.Fault)...)
		}
	}

	faults := []Fault{}
	for _, spec := range s.faultSpecs {
		for range spec.count {
			fault, err := g.drawFault(spec)
			if err != nil {
				return nil, spec.node.Place(err)
			}
			faults = append(faults, fault)
		}
	}
	slices.SortStableFunc(faults, func(a, b Fault) int { return cmp.Compare(a.At, b.At) })
	return faults, nil
}

func (g *faultGenerator) drawFault(spec faultSpec) (fault Fault, err error) {
	fault.Fault.Fault = spec.Fault
	fault.Lookups = spec.lookups
	fault.At = spec.at.Draw(g.random).Round(g.resolution).Seconds()
	fault.Loss = units.DrawRounded(spec.loss, g.random)
	if spec.ber.High > 0 { // Other faults must not take a draw.
		fault.BER = units.DrawRounded(spec.ber, g.random)
	}
	if control.IsSilent(fault.Fault.Fault) {
		fault.Seed = 1 + uint64(g.random.Uint32()) // 0 would mean the default seed
	}

	if spec.isRandom() {
		fault.Kind = g.drawKind(spec.kinds)
		fault.Nodes, err = g.drawUnusedComponent(fault.Kind, spec.among)
		if err != nil {
			return fault, err
		}
	}
	checked := fault
	checked.Flap *= g.timeFactor // Its lower limit is in real time.
	if fault.Lookups != nil {
		return fault, checked.checkAtSomePlace(g.topology)
	}
	located, err := checked.Located(g.topology, nil)
	fault.Silent = located.Silent
	return fault, err
}

// drawKind draws a kind of component. It passes over route entries if only Linux routers have any.
func (g *faultGenerator) drawKind(kinds []control.FaultKind) control.FaultKind {
	isVolurs := func(sw graph.Switch) bool { return !sw.Hash.IsLinux() }
	isNotRoute := func(kind control.FaultKind) bool { return kind != control.OnRoute }
	skipsRoutes := !slices.ContainsFunc(g.topology.Switches, isVolurs) && slices.ContainsFunc(kinds, isNotRoute)
	for {
		if kind := kinds[g.random.IntN(len(kinds))]; isNotRoute(kind) || !skipsRoutes {
			return kind
		}
	}
}

// drawUnusedComponent draws components of a kind until it finds one that is unused and matches among.
// It returns that component's nodes.
func (g *faultGenerator) drawUnusedComponent(kind control.FaultKind, among []string) ([]string, error) {
	maxTries := 100 * (len(g.topology.Links) + len(g.topology.Switches))
	for range maxTries {
		component := localize.Component{Kind: kind, Nodes: g.drawComponent(kind)}
		if component.Nodes == nil || !isAmong(component, among) || slices.ContainsFunc(g.used, component.Is) {
			continue
		}
		g.used = append(g.used, component)
		return component.Nodes, nil
	}
	return nil, input.Errorf(`no %s is left to draw: lower "count", or name more nodes in "among"`, kind)
}

// isAmong reports whether the patterns match both ends of a link, or the first node of any other component.
// With nil patterns, it is always true.
func isAmong(component localize.Component, patterns []string) bool {
	if patterns == nil {
		return true
	}
	if !input.MatchesAny(patterns, component.Nodes[0]) {
		return false
	}
	if component.Kind != control.OnLink {
		return true
	}
	otherEnd, _, _ := graph.CutParallel(component.Nodes[1]) // cannot fail, because drawLink wrote the name
	return input.MatchesAny(patterns, otherEnd)
}

// drawComponent returns the nodes of a random component, giving each component of the kind the same chance.
// It returns nil if the draw must be repeated.
func (g *faultGenerator) drawComponent(kind control.FaultKind) []string {
	if kind == control.OnLink {
		return g.drawLink()
	}
	if kind == control.OnHost {
		return g.drawHost()
	}
	sw := g.random.IntN(len(g.topology.Switches))
	if kind == control.OnSwitch {
		return []string{g.topology.Switches[sw].Name}
	}
	return g.drawRouteEntry(sw)
}

func (g *faultGenerator) drawHost() []string {
	hosts := g.topology.WholeHosts()
	if len(hosts) == 0 {
		return nil
	}
	return []string{hosts[g.random.IntN(len(hosts))].Name}
}

func (g *faultGenerator) drawLink() []string {
	t := g.topology
	link := g.random.IntN(len(t.Links))
	side := g.random.IntN(2)
	return linkNodes(t, graph.Direction{Link: link, Side: side})
}

// drawRouteEntry draws a destination from all switches and hosts, and returns the nodes of the entry that the
// switch sw has for it. It returns nil if there is no such entry, or if no traffic between hosts uses it.
func (g *faultGenerator) drawRouteEntry(sw int) []string {
	t := g.topology
	destination := g.random.IntN(len(t.Switches) + len(t.Hosts))
	if t.Switches[sw].Hash.IsLinux() {
		return nil // The kernel's routes take no faults.
	}

	// A switch has an entry for each of its own hosts, and one for each other rack.
	if destination >= len(t.Switches) {
		host := t.Hosts[destination-len(t.Switches)]
		if host.Switch != sw {
			return nil
		}
		return []string{t.Switches[sw].Name, host.Name}
	}
	isOtherRack := destination != sw && len(t.Switches[destination].HostPorts()) > 0
	if !isOtherRack || !g.isOnShortestPath(sw, destination) {
		return nil
	}
	return []string{t.Switches[sw].Name, t.Switches[destination].Name}
}

// isOnShortestPath reports whether the switch sw lies on a shortest path from any host to the switch tor.
func (g *faultGenerator) isOnShortestPath(sw, tor int) bool {
	toToR := g.router.Distances(tor)
	toSwitch := g.router.Distances(sw)
	return slices.ContainsFunc(g.topology.Hosts, func(h graph.Host) bool {
		return toSwitch[h.Switch]+toToR[sw] == toToR[h.Switch]
	})
}
