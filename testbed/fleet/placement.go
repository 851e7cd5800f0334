package fleet

import (
	"slices"

	"volur/internal/input"
	"volur/topo/graph"
)

const unplaced = -1

// Placement has the machine of each switch and host, by their indexes.
type Placement struct {
	Switches []int `json:"switches"`
	Hosts    []int `json:"hosts"`
}

func (p *Placement) at(n graph.Node) *int {
	if n.IsHost {
		return &p.Hosts[n.Index]
	}
	return &p.Switches[n.Index]
}

// Of returns the machine of a node.
func (p *Placement) Of(n graph.Node) int { return *p.at(n) }

// Cuts reports whether a link's ends are on different machines.
func (p *Placement) Cuts(link *graph.Link) bool {
	return p.Of(link.Ends[0].Node) != p.Of(link.Ends[1].Node)
}

// Place spreads a topology's nodes evenly over machines, so that few links are cut. A rack stays together
// unless pins part it, or a machine would otherwise have nothing. The same input gives the same placement.
func Place(t *graph.Topology, machines []Machine) (*Placement, error) {
	p := &Placement{slices.Repeat([]int{unplaced}, len(t.Switches)), slices.Repeat([]int{unplaced}, len(t.Hosts))}
	if err := p.pin(t, machines); err != nil {
		return nil, err
	}
	pinnedHosts := slices.Clone(p.Hosts)
	p.Switches = newPartition(t, p, len(machines)).best()
	for host, machine := range p.Hosts {
		if machine == unplaced {
			p.Hosts[host] = p.Switches[t.Hosts[host].Switch]
		}
	}
	p.fillIdle(pinnedHosts, len(machines))
	return p, nil
}

func (p *Placement) pin(t *graph.Topology, machines []Machine) error {
	names := append(t.SwitchNames(), t.HostNames()...)
	for index, m := range machines {
		if err := input.CheckPatterns(m.Nodes, "node", names); err != nil {
			return input.Errorf("machine %s: %w", m.Name, err)
		}
		for i := 0; i < len(names) && m.Nodes != nil; i++ {
			if !input.MatchesAny(m.Nodes, names[i]) {
				continue
			}
			node, _ := t.Node(names[i])
			if other := p.Of(node); other != unplaced {
				return input.Errorf("%s is pinned to both %s and %s: take it from one", names[i], machines[other].Name, m.Name)
			}
			*p.at(node) = index
		}
	}
	// A rack goes where one of its hosts is pinned.
	for host, machine := range p.Hosts {
		if rack := &p.Switches[t.Hosts[host].Switch]; *rack == unplaced && len(machines) < len(t.Switches) {
			*rack = machine
		}
	}
	return nil
}

// fillIdle gives each machine that has nothing one host, from the fullest.
func (p *Placement) fillIdle(pinnedHosts []int, machines int) {
	loads := make([]int, machines)
	for _, machine := range slices.Concat(p.Switches, p.Hosts) {
		loads[machine]++
	}
	for idle := slices.Index(loads, 0); idle >= 0; idle = slices.Index(loads, 0) {
		chosen, fullest := unplaced, 1
		for host, machine := range p.Hosts {
			if pinnedHosts[host] == unplaced && loads[machine] > fullest {
				chosen, fullest = host, loads[machine]
			}
		}
		if chosen == unplaced {
			return
		}
		loads[p.Hosts[chosen]]--
		p.Hosts[chosen], loads[idle] = idle, 1
	}
}
