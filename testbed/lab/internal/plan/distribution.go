package plan

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"volur/internal/input"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// Distribution says how a lab is distributed over several machines. Each machine runs its part as a lab of its own,
// the first machine also runs the service, and the others run its standbys.
type Distribution struct {
	// ID tells the lab from any other lab with the same name. It is drawn when the lab is brought up, as Key is.
	ID string `json:"id"`
	// Logins are the machines that run a part.
	Logins []*fleet.Login `json:"logins"`
	// Placement gives each node's machine as an index in Logins.
	Placement     *fleet.Placement       `json:"placement"`
	Encapsulation underlay.Encapsulation `json:"encapsulation"`
	// Keepalive is the time between two keepalives, or 0 for the default.
	Keepalive time.Duration `json:"keepalive_ns"`
	// Key is the GRE key of keepalives. The tunnel of link n, counting from 1, has the key Key+n.
	Key uint32 `json:"key"`
}

// planMachines places the nodes if the options list machines, and tells a part's switchd of the other parts.
func (p *Plan) planMachines() (err error) {
	if p.Options.Encapsulation != "" {
		p.Switchd.Encapsulation, err = input.OneOf("encapsulation", p.Options.Encapsulation, underlay.Encapsulations...)
		if err != nil {
			return err
		}
	}
	if p.Options.Machines != "" {
		if err := p.distribute(p.Options.Machines); err != nil {
			return err
		}
	} else if p.Options.LAN != "" && !p.IsPart() {
		return input.Errorf("the LAN %q would be one of a CloudLab manifest: add --machines FILE", p.Options.LAN)
	}

	if p.Distribution != nil {
		p.Switchd.Encapsulation = p.Distribution.Encapsulation
		p.Switchd.Keepalive = p.Distribution.Keepalive
	}
	if p.IsPart() {
		p.Switchd.PeerKey = p.Distribution.Key
		p.Switchd.PortsNamespace = naming.FabricNamespace(p.Name)
		for machine, login := range p.Distribution.Logins {
			if machine != p.part {
				p.Switchd.Peers = append(p.Switchd.Peers, login.Address)
			}
		}
	}
	return nil
}

// distribute places the nodes on the machines in a file, and leaves out the machines that get no node to run.
func (p *Plan) distribute(file string) error {
	list, err := fleet.Load(file, p.Options.LAN)
	if err != nil {
		return err
	}
	p.MachineWarnings = list.Warnings()
	placement, err := fleet.Place(p.Topology(), list.Machines)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}

	// A further interface lies in its host's namespace, wherever its ToR runs.
	for host := range placement.Hosts {
		placement.Hosts[host] = placement.Hosts[p.Topology().Whole(host)]
	}

	isUsed := usedMachines(p.Topology(), placement)
	newIndex := make([]int, len(list.Machines))
	var logins []*fleet.Login
	for index, machine := range list.Machines {
		newIndex[index] = len(logins)
		if isUsed[index] {
			logins = append(logins, &fleet.Login{Machine: machine, SSHConfig: list.SSHConfig})
		}
	}
	if len(logins) == 0 {
		return input.Errorf("every node is external, so the machines have nothing to run: leave some to the lab")
	}

	for _, machines := range [][]int{placement.Switches, placement.Hosts} {
		for node, machine := range machines {
			// An external node may have been placed on a machine that is left out. Any other machine will do for it.
			machines[node] = min(newIndex[machine], len(logins)-1)
		}
	}
	p.Distribution = &Distribution{
		Logins:        logins,
		Placement:     placement,
		Encapsulation: cmp.Or(p.Switchd.Encapsulation, list.Encapsulation),
		Keepalive:     list.Keepalive,
	}
	return nil
}

// usedMachines returns the set of machines that have a node that is not external.
func usedMachines(t *graph.Topology, placement *fleet.Placement) map[int]bool {
	isUsed := map[int]bool{}
	for _, link := range t.Links {
		for _, end := range link.Ends {
			if !t.IsExternal(end.Node) {
				isUsed[placement.MachineOf(end.Node)] = true
			}
		}
	}
	return isUsed
}

// isTunnelled reports whether a link of a distributed lab joins two machines and has no cable of its own.
func (p *Plan) isTunnelled(link *graph.Link) bool {
	t := p.Topology()
	hasExternalEnd := t.IsExternal(link.Ends[0].Node) || t.IsExternal(link.Ends[1].Node)
	return p.Distribution.Placement.Cuts(link) && !namesInterfaces(link) && !hasExternalEnd
}

// TunnelPeers returns the machines that a machine of a distributed lab has tunnels to.
func (p *Plan) TunnelPeers(machine int) (peers []*fleet.Login) {
	t := p.Topology()
	placement := p.Distribution.Placement
	for i := range t.Links {
		link := &t.Links[i]
		if !p.isTunnelled(link) {
			continue
		}
		for side, end := range link.Ends {
			peer := p.Distribution.Logins[placement.MachineOf(link.Ends[1-side].Node)]
			if placement.MachineOf(end.Node) == machine && !slices.Contains(peers, peer) {
				peers = append(peers, peer)
			}
		}
	}
	return peers
}
