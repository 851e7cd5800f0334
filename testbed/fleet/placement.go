package fleet

import (
	"slices"

	"volur/internal/input"
	"volur/topo/graph"
)

// unplaced stands for the machine of a node that has none yet.
const unplaced = -1

// Placement says which machine runs each switch and each host. Nodes and machines are given by their indexes.
type Placement struct {
	Switches []int `json:"switches"`
	Hosts    []int `json:"hosts"`
}

// MachineOf returns the index of the machine that runs a node.
func (p *Placement) MachineOf(node graph.Node) int {
	if node.IsHost {
		return p.Hosts[node.Index]
	}
	return p.Switches[node.Index]
}

func (p *Placement) setMachine(node graph.Node, machine int) {
	if node.IsHost {
		p.Hosts[node.Index] = machine
	} else {
		p.Switches[node.Index] = machine
	}
}

// Cuts reports whether a link's ends are on different machines.
func (p *Placement) Cuts(link *graph.Link) bool {
	return p.MachineOf(link.Ends[0].Node) != p.MachineOf(link.Ends[1].Node)
}

// Place distributes a topology's nodes evenly over machines, so that few links are cut. A rack stays together unless
// its nodes are pinned to different machines, or a machine would otherwise have nothing to run.
// The same input always gives the same placement.
func Place(t *graph.Topology, machines []Machine) (*Placement, error) {
	p := &Placement{
		Switches: slices.Repeat([]int{unplaced}, len(t.Switches)),
		Hosts:    slices.Repeat([]int{unplaced}, len(t.Hosts)),
	}
	if err := p.placePinnedNodes(t, machines); err != nil {
		return nil, err
	}
	if len(machines) < len(t.Switches) {
		p.placeToRsOfPinnedHosts(t)
	}
	pinnedHosts := slices.Clone(p.Hosts)

	p.Switches = newPartitioner(t, p, len(machines)).partition()
	for host, machine := range p.Hosts {
		if machine == unplaced {
			p.Hosts[host] = p.Switches[t.Hosts[host].Switch]
		}
	}

	p.fillIdleMachines(pinnedHosts, len(machines))
	return p, nil
}

// placePinnedNodes puts each node that matches a machine's Nodes on that machine.
func (p *Placement) placePinnedNodes(t *graph.Topology, machines []Machine) error {
	names := append(t.SwitchNames(), t.HostNames()...)
	for index, m := range machines {
		if err := input.CheckPatterns(m.Nodes, "node", names); err != nil {
			return input.Errorf("machine %s: %w", m.Name, err)
		}
		if m.Nodes == nil {
			continue
		}
		for _, name := range names {
			if !input.MatchesAny(m.Nodes, name) {
				continue
			}
			node, _ := t.Node(name) // The name came from the topology.
			if other := p.MachineOf(node); other != unplaced {
				return input.Errorf("%s is pinned to both %s and %s: remove it from the nodes of one of them",
					name, machines[other].Name, m.Name)
			}
			p.setMachine(node, index)
		}
	}
	return nil
}

// placeToRsOfPinnedHosts puts each ToR that is not pinned itself on the machine of its first pinned host.
func (p *Placement) placeToRsOfPinnedHosts(t *graph.Topology) {
	for host, machine := range p.Hosts {
		if tor := t.Hosts[host].Switch; p.Switches[tor] == unplaced {
			p.Switches[tor] = machine
		}
	}
}

// fillIdleMachines gives each machine that has no node one unpinned host, taken from the fullest machine.
// pinnedHosts has the machine that each host is pinned to, or unplaced.
func (p *Placement) fillIdleMachines(pinnedHosts []int, machines int) {
	loads := make([]int, machines)
	for _, machine := range slices.Concat(p.Switches, p.Hosts) {
		loads[machine]++
	}

	for idle := slices.Index(loads, 0); idle >= 0; idle = slices.Index(loads, 0) {
		chosen := -1
		maxLoad := 1 // A machine never gives away its only node.
		for host, machine := range p.Hosts {
			if pinnedHosts[host] == unplaced && loads[machine] > maxLoad {
				chosen, maxLoad = host, loads[machine]
			}
		}
		if chosen < 0 {
			return
		}
		loads[p.Hosts[chosen]]--
		loads[idle]++
		p.Hosts[chosen] = idle
	}
}
