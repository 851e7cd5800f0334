package fleet

import (
	"math/rand/v2"
	"slices"

	"volur/topo/graph"
)

// A partition shares switches out among machines. A switch weighs 1, and 1 more for each host that goes with it.
type partition struct {
	neighbours [][]int // once for each link
	weights    []int
	pinned     []int
	// fixed is the weight of each machine's pinned hosts, and most what a machine should have at most.
	fixed []int
	most  int

	at    []int
	loads []int
}

func newPartition(t *graph.Topology, pins *Placement, machines int) *partition {
	const slackPercent = 5
	p := &partition{neighbours: make([][]int, len(t.Switches)), weights: slices.Repeat([]int{1}, len(t.Switches)), pinned: pins.Switches, fixed: make([]int, machines)}
	for host, machine := range pins.Hosts {
		if machine == unplaced {
			p.weights[t.Hosts[host].Switch]++
		} else {
			p.fixed[machine]++
		}
	}
	for index, sw := range t.Switches {
		for _, port := range sw.FabricPorts() {
			p.neighbours[index] = append(p.neighbours[index], sw.Ports[port].Peer.Index)
		}
	}
	p.most = ((len(t.Switches)+len(t.Hosts))*(100+slackPercent)/100 + machines - 1) / machines
	return p
}

// best grows the machines' shares in several orders, improves each result, and returns the one that cuts
// the fewest links, after leaving the fewest machines idle and overloading them the least.
func (p *partition) best() (best []int) {
	const mostTries, budget = 40, 20_000_000
	order := make([]int, len(p.weights))
	random := rand.New(rand.NewPCG(1, 1))
	for sw := range order {
		order[sw] = sw
	}
	var least []int
	for range max(1, min(mostTries, budget/(len(order)*(len(order)+len(p.fixed))))) {
		p.grow(order)
		for p.improve() {
			continue
		}
		if cost := p.cost(); best == nil || slices.Compare(cost, least) < 0 {
			best, least = slices.Clone(p.at), cost
		}
		random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	}
	return best
}

func (p *partition) cost() []int {
	idle := 0
	excess := 0
	cut := 0
	for _, load := range p.loads {
		excess += max(0, load-p.most)
		if load == 0 {
			idle++
		}
	}
	for sw := range p.at {
		cut += len(p.neighbours[sw]) - p.linksTo(sw, p.at[sw])
	}
	return []int{idle, excess, cut}
}

func (p *partition) put(sw, machine int) {
	if p.at[sw] != unplaced {
		p.loads[p.at[sw]] -= p.weights[sw]
	}
	p.at[sw] = machine
	p.loads[machine] = p.loads[machine] + p.weights[sw]
}

func (p *partition) linksTo(sw, machine int) (links int) {
	for _, neighbour := range p.neighbours[sw] {
		if p.at[neighbour] == machine {
			links++
		}
	}
	return links
}

// grow fills one machine after another with its part of what is left, always taking the switch that
// has the most links to it. What fits nowhere goes to the emptiest.
func (p *partition) grow(order []int) {
	p.at = slices.Repeat([]int{unplaced}, len(order))
	p.loads = slices.Clone(p.fixed)
	for sw, machine := range p.pinned {
		if machine != unplaced {
			p.put(sw, machine)
		}
	}
	for machine := range p.loads {
		p.fill(machine, order)
	}
	for _, sw := range order {
		if p.at[sw] == unplaced {
			p.put(sw, slices.Index(p.loads, slices.Min(p.loads)))
		}
	}
}

func (p *partition) fill(machine int, order []int) {
	left, links := 0, make([]int, len(order))
	for sw := range order {
		links[sw] = p.linksTo(sw, machine)
		if p.at[sw] == unplaced {
			left += p.weights[sw]
		}
	}
	for _, load := range p.loads[machine:] {
		left += load
	}
	for share := left / (len(p.loads) - machine); p.loads[machine] < max(1, share); {
		next := unplaced
		for _, sw := range order {
			fits := p.loads[machine] == 0 || p.loads[machine]+p.weights[sw] <= p.most
			if p.at[sw] == unplaced && fits && (next == unplaced || links[sw] > links[next]) {
				next = sw
			}
		}
		if next == unplaced {
			return
		}
		for _, neighbour := range p.neighbours[next] {
			links[neighbour]++
		}
		p.put(next, machine)
	}
}

// improve moves each switch to a machine with room that it has more links to, and reports whether it moved any.
func (p *partition) improve() (moved bool) {
	for sw, neighbours := range p.neighbours {
		for _, neighbour := range neighbours {
			from, to := p.at[sw], p.at[neighbour]
			if p.pinned[sw] == unplaced && p.loads[from] > p.weights[sw] && p.loads[to]+p.weights[sw] <= p.most && p.linksTo(sw, to) > p.linksTo(sw, from) {
				p.put(sw, to)
				moved = true
			}
		}
	}
	return moved
}
