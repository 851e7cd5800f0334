package fleet

import (
	"math/rand/v2"
	"slices"

	"volur/topo/graph"
)

// A partitioner divides a topology's switches among machines, by greedy graph growing and then local moves.
// A machine's load is the number of nodes that it runs.
type partitioner struct {
	// neighbours lists the switches next to each switch, once for each link.
	neighbours [][]int
	// weights has the load that each switch brings: 1 for itself, and 1 for each of its hosts that is not pinned.
	weights []int
	// pinnedTo has the machine that each switch must be on, or unplaced.
	pinnedTo []int
	// pinnedHosts counts the hosts that are pinned to each machine.
	pinnedHosts []int
	// maxLoad is the load that a machine should not exceed.
	maxLoad int

	// machineOf has the machine of each switch in the current attempt, and loads has the load of each machine.
	machineOf []int
	loads     []int
}

// newPartitioner starts from pins, a placement in which only the pinned nodes have a machine.
func newPartitioner(t *graph.Topology, pins *Placement, machines int) *partitioner {
	const slackPercent = 5
	nodes := len(t.Switches) + len(t.Hosts)
	nodesWithSlack := nodes * (100 + slackPercent) / 100
	p := &partitioner{
		neighbours:  make([][]int, len(t.Switches)),
		weights:     slices.Repeat([]int{1}, len(t.Switches)),
		pinnedTo:    pins.Switches,
		pinnedHosts: make([]int, machines),
		maxLoad:     (nodesWithSlack + machines - 1) / machines,
	}

	for host, machine := range pins.Hosts {
		if machine == unplaced {
			p.weights[t.Hosts[host].Switch]++
		} else {
			p.pinnedHosts[machine]++
		}
	}
	for index, sw := range t.Switches {
		for _, port := range sw.FabricPorts() {
			p.neighbours[index] = append(p.neighbours[index], sw.Ports[port].Peer.Index)
		}
	}
	return p
}

// partition returns the machine of each switch. It makes several attempts, which take the switches in different
// orders, and keeps the attempt with the lowest cost.
func (p *partitioner) partition() []int {
	const (
		maxAttempts = 40
		// maxSteps bounds the work of all attempts together, so a large topology gets fewer attempts.
		maxSteps = 20_000_000
	)
	switches := len(p.weights)
	stepsPerAttempt := switches * (switches + len(p.pinnedHosts))
	attempts := max(1, min(maxAttempts, maxSteps/stepsPerAttempt))

	order := make([]int, switches)
	for sw := range order {
		order[sw] = sw
	}
	random := rand.New(rand.NewPCG(1, 1))

	var best, minCost []int
	for range attempts {
		p.placeGreedily(order)
		for p.improve() {
			continue
		}
		if cost := p.cost(); best == nil || slices.Compare(cost, minCost) < 0 {
			best = slices.Clone(p.machineOf)
			minCost = cost
		}
		random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	}
	return best
}

// cost rates the current attempt by three counts, the most important first: idle machines, load above maxLoad,
// and ends of cut links.
func (p *partitioner) cost() []int {
	var idle, overload, cut int
	for _, load := range p.loads {
		overload += max(0, load-p.maxLoad)
		if load == 0 {
			idle++
		}
	}
	for sw, machine := range p.machineOf {
		cut += len(p.neighbours[sw]) - p.linksTo(sw, machine)
	}
	return []int{idle, overload, cut}
}

// assign puts a switch on a machine, and takes it off any other.
func (p *partitioner) assign(sw, machine int) {
	if previous := p.machineOf[sw]; previous != unplaced {
		p.loads[previous] -= p.weights[sw]
	}
	p.machineOf[sw] = machine
	p.loads[machine] += p.weights[sw]
}

// linksTo counts the links from a switch to the switches on a machine.
func (p *partitioner) linksTo(sw, machine int) (links int) {
	for _, neighbour := range p.neighbours[sw] {
		if p.machineOf[neighbour] == machine {
			links++
		}
	}
	return links
}

func (p *partitioner) hasRoom(machine, sw int) bool {
	return p.loads[machine]+p.weights[sw] <= p.maxLoad
}

// placeGreedily starts an attempt: it places the pinned switches, and then fills one machine after another.
// A switch that fits nowhere goes to the emptiest machine. The order of the switches breaks ties.
func (p *partitioner) placeGreedily(order []int) {
	p.machineOf = slices.Repeat([]int{unplaced}, len(order))
	p.loads = slices.Clone(p.pinnedHosts)
	for sw, machine := range p.pinnedTo {
		if machine != unplaced {
			p.assign(sw, machine)
		}
	}

	for machine := range p.loads {
		p.fill(machine, order)
	}

	for _, sw := range order {
		if p.machineOf[sw] == unplaced {
			emptiest := slices.Index(p.loads, slices.Min(p.loads))
			p.assign(sw, emptiest)
		}
	}
}

// fill adds switches to a machine until it has its share. It always takes the switch with the most links to the
// switches that the machine already has.
func (p *partitioner) fill(machine int, order []int) {
	links := make([]int, len(order))
	for sw := range links {
		links[sw] = p.linksTo(sw, machine)
	}

	share := max(1, p.evenShare(machine))
	for p.loads[machine] < share {
		next := -1
		for _, sw := range order {
			fits := p.loads[machine] == 0 || p.hasRoom(machine, sw)
			if p.machineOf[sw] == unplaced && fits && (next < 0 || links[sw] > links[next]) {
				next = sw
			}
		}
		if next < 0 {
			return
		}
		for _, neighbour := range p.neighbours[next] {
			links[neighbour]++
		}
		p.assign(next, machine)
	}
}

// evenShare returns the mean load that a machine and those after it will have once they hold all unplaced switches.
func (p *partitioner) evenShare(machine int) int {
	total := 0
	for sw, weight := range p.weights {
		if p.machineOf[sw] == unplaced {
			total += weight
		}
	}
	remaining := p.loads[machine:]
	for _, load := range remaining {
		total += load
	}
	return total / len(remaining)
}

// improve moves each unpinned switch to a machine that it has more links to than to its own, if that machine has room
// and its own does not become idle. It reports whether it moved any switch.
func (p *partitioner) improve() (moved bool) {
	for sw, neighbours := range p.neighbours {
		for _, neighbour := range neighbours {
			from := p.machineOf[sw]
			to := p.machineOf[neighbour]
			canLeave := p.pinnedTo[sw] == unplaced && p.loads[from] > p.weights[sw]
			if canLeave && p.hasRoom(to, sw) && p.linksTo(sw, to) > p.linksTo(sw, from) {
				p.assign(sw, to)
				moved = true
			}
		}
	}
	return moved
}
