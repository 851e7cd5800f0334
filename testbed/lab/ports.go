package lab

import (
	"slices"

	"volur/internal/input"
	"volur/switchd"
	"volur/topo/graph"
)

// runs reports whether a node is made on this machine.
func (p *Plan) runs(n graph.Node) bool {
	return !p.config.Topology.IsExternal(n) && (p.part == whole || p.spread.Placement.MachineOf(n) == p.part)
}

// isTunnelled reports whether a link joins two machines, and has no cable of its own for that.
func (s *spread) isTunnelled(t *graph.Topology, link *graph.Link) bool {
	return s != nil && s.Placement.Cuts(link) && link.Interfaces == [2]string{} && !t.IsExternal(link.Ends[0].Node) && !t.IsExternal(link.Ends[1].Node)
}

// planPorts says how each link of this machine's nodes leaves its switchd, if it does.
func (p *Plan) planPorts() error {
	t, c := p.config.Topology, &p.config
	for index, sw := range t.Switches {
		if p.runs(graph.Node{Index: index}) {
			c.Switches = append(c.Switches, index)
		}
		for _, port := range sw.Ports {
			if err := checkInterfaces(t, &t.Links[port.Link]); err != nil {
				return err
			}
			p.planPort(index, port)
		}
	}
	c.IsPartial = len(c.Switches) < len(t.Switches)
	c.PlannedMACs = !slices.ContainsFunc(t.Hosts, func(h graph.Host) bool { return h.External })
	return nil
}

func (p *Plan) planPort(sw int, port graph.Port) {
	t, c := p.config.Topology, &p.config
	link, out := &t.Links[port.Link], port.Out()
	tunnel := func(out graph.Direction, to graph.Node) {
		c.Tunnels = append(c.Tunnels, switchd.Tunnel{Out: out, Remote: p.spread.Logins[p.spread.Placement.MachineOf(to)].Address, Key: p.spread.Key + 1 + uint32(out.Link)})
	}
	switch isTunnelled := p.part != whole && p.spread.isTunnelled(t, link); {
	case !p.runs(graph.Node{Index: sw}) && port.Peer.IsHost && p.runs(port.Peer.Node):
		c.Ports = append(c.Ports, switchd.Port{Out: out, Interface: InterfaceOf(out)})
		tunnel(out.Reversed(), graph.Node{Index: sw})
	case !p.runs(graph.Node{Index: sw}):
	case p.isRouter(graph.Node{Index: sw}):
		c.Ports = append(c.Ports, switchd.Port{Out: out.Reversed(), Interface: InterfaceOf(out.Reversed())})
		if port.Peer.IsHost {
			c.Ports = append(c.Ports, switchd.Port{Out: out, Interface: InterfaceOf(out)})
		}
	case p.isRouter(port.Peer.Node):
	case isTunnelled:
		tunnel(out, port.Peer.Node)
	case link.Interfaces[out.Side] != "" && link.Interfaces[out.Side] != graph.Tap:
		c.Ports = append(c.Ports, switchd.Port{Out: out, Interface: link.Interfaces[out.Side]})
	case port.Peer.IsHost || p.wire == "veth" || link.Interfaces[out.Side] == graph.Tap:
		c.Ports = append(c.Ports, switchd.Port{Out: out, Interface: InterfaceOf(out)})
	}
}

// checkInterfaces refuses a link that a lab cannot make.
func checkInterfaces(t *graph.Topology, link *graph.Link) error {
	for side, end := range link.Ends {
		other, own := link.Ends[1-side], link.Interfaces[side]
		name := t.NodeName(end.Node)
		otherName := t.NodeName(other.Node)
		switch {
		case t.IsExternal(end.Node):
		case end.IsHost && (own != "" || t.IsExternal(other.Node) || link.Interfaces[1-side] != ""):
			return input.Errorf("the host %s is the lab's, so its link is a veth to a switch of the lab's: make it external, or remove the interfaces", name)
		case t.IsExternal(other.Node) && own == "":
			return input.Errorf("%s is external, so %s needs an interface towards it: add \"interfaces: {%[2]s: tap}\" to their link, or name a NIC", otherName, name)
		case !t.IsExternal(other.Node) && (own == graph.Tap || own == "" && link.Interfaces[1-side] != ""):
			return input.Errorf("%s and %s are both the lab's, so their link takes two NICs that are cabled together, or none: name both, or make one node external", name, otherName)
		}
	}
	return nil
}
