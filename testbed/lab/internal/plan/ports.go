package plan

import (
	"slices"

	"volur/internal/input"
	"volur/switchd"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// Port is an interface in the fabric namespace that switchd attaches to.
// A link needs no Port if it stays in switchd's memory or goes through a tunnel.
type Port struct {
	// Out is the link direction that the interface sends in.
	Out       graph.Direction
	Interface string
	Kind      PortKind
}

// PortKind says what kind of interface a Port is.
type PortKind string

// The kinds of Port.
const (
	// VethToHost is a veth whose other end is in a host's namespace.
	VethToHost PortKind = "veth to host"
	// VethUnderHost is a veth with both ends in the fabric namespace. A host has its interface on the other end.
	VethUnderHost PortKind = "veth under host"
	// TapToHost is a TAP device with offloads, on which a host has its interface.
	TapToHost PortKind = "tap to host"
	// VethToRouter is a veth whose other end is in a Linux router's namespace.
	VethToRouter PortKind = "veth to router"
	// VethToSwitch is a veth whose other end is another Port.
	VethToSwitch PortKind = "veth to switch"
	// TapToVM is a TAP device for a virtual machine that runs an external node.
	TapToVM PortKind = "tap to VM"
	// NIC is an existing interface of the machine, which the lab borrows.
	NIC PortKind = "NIC"
)

// planPorts lists the switches that this machine runs, and gives their links the ports and tunnels that they need.
func (p *Plan) planPorts() error {
	t := p.Topology()
	for index, sw := range t.Switches {
		if p.runs(graph.Node{Index: index}) {
			p.Switchd.Switches = append(p.Switchd.Switches, index)
		}
		for _, port := range sw.Ports {
			if err := checkInterfaces(t, &t.Links[port.Link]); err != nil {
				return err
			}
			p.planLinkEnd(graph.Node{Index: index}, port)
		}
	}

	p.Switchd.HostCongestion = p.Congestion
	p.Switchd.IsPartial = len(p.Switchd.Switches) < len(t.Switches)
	// The lab sets the MAC addresses of its own hosts, but not those of external hosts.
	p.Switchd.PlannedMACs = !slices.ContainsFunc(t.Hosts, func(host graph.Host) bool { return host.External })
	return nil
}

// planLinkEnd decides what carries a link at a switch's end of it.
func (p *Plan) planLinkEnd(sw graph.Node, port graph.Port) {
	link := &p.Topology().Links[port.Link]
	peer := port.Peer.Node
	out := port.Out()
	in := out.Reversed()
	namedInterface := link.Interfaces[out.Side]

	switch {
	case !p.runs(sw):
		// A host that is here reaches a ToR on another machine through this machine's switchd.
		if peer.IsHost && p.runs(peer) {
			p.attachHost(out)
			p.addTunnel(in, sw)
		}
	case p.isRouter(sw):
		p.addPort(VethToRouter, in, naming.Interface(in))
		if peer.IsHost {
			p.attachHost(out)
		}
	case p.isRouter(peer):
		// The port is planned at the router's end of the link.
	case p.IsPart() && p.isTunnelled(link):
		p.addTunnel(out, peer)
	case namedInterface == graph.Tap:
		p.addPort(TapToVM, out, naming.Interface(out))
	case namedInterface != "":
		p.addPort(NIC, out, namedInterface)
	case peer.IsHost:
		p.attachHost(out)
	case p.wire == wireVeth:
		p.addPort(VethToSwitch, out, naming.Interface(out))
	}
}

// attachHost plans the port that leads to one of the lab's own hosts.
// This is the one place that decides how a host is attached. Package network makes what it decides.
func (p *Plan) attachHost(towardsHost graph.Direction) {
	kind := VethToHost
	if p.hostPort == HostPortOffload {
		kind = TapToHost
	} else if p.Switchd.BackPressure {
		kind = VethUnderHost
	}
	p.addPort(kind, towardsHost, naming.Interface(towardsHost))
	t := p.Topology()
	host := t.DeclaredName(t.Links[towardsHost.Link].Ends[1-towardsHost.Side].Node)
	p.Switchd.Ports[len(p.Switchd.Ports)-1].HostNamespace = naming.NodeNamespace(p.Name, host)
}

func (p *Plan) addPort(kind PortKind, out graph.Direction, name string) {
	p.Ports = append(p.Ports, Port{Out: out, Interface: name, Kind: kind})
	p.Switchd.Ports = append(p.Switchd.Ports, switchd.Port{Out: out, Interface: name, Offload: kind == TapToHost})
}

// addTunnel sends a link direction to the machine of the node at its far end.
func (p *Plan) addTunnel(out graph.Direction, farEnd graph.Node) {
	d := p.Distribution
	p.Switchd.Tunnels = append(p.Switchd.Tunnels, switchd.Tunnel{
		Out:    out,
		Remote: d.Logins[d.Placement.MachineOf(farEnd)].Address,
		Key:    d.Key + 1 + uint32(out.Link),
	})
}

// namesInterfaces reports whether the topology names a NIC or a TAP device for either end of a link.
func namesInterfaces(link *graph.Link) bool { return link.Interfaces != [2]string{} }

// checkInterfaces refuses a link whose named interfaces do not suit the nodes at its ends.
func checkInterfaces(t *graph.Topology, link *graph.Link) error {
	for side, end := range link.Ends {
		if t.IsExternal(end.Node) {
			continue
		}
		peer := link.Ends[1-side].Node
		name := t.NodeName(end.Node)
		peerName := t.NodeName(peer)
		ownInterface := link.Interfaces[side]
		onlyPeerHasInterface := ownInterface == "" && link.Interfaces[1-side] != ""

		switch {
		case end.IsHost && (namesInterfaces(link) || t.IsExternal(peer)):
			return input.Errorf("the lab runs the host %s, so its link must be a veth to a switch that the lab runs: "+
				"make the host external, or remove the link's interfaces", name)
		case t.IsExternal(peer) && ownInterface == "":
			return input.Errorf("%s is external, so %s needs an interface towards it: "+
				`add "interfaces: {%[2]s: tap}" to their link, or name a NIC`, peerName, name)
		case !t.IsExternal(peer) && (ownInterface == graph.Tap || onlyPeerHasInterface):
			return input.Errorf("the lab runs both %s and %s, so their link takes two NICs that are cabled together, "+
				"or none: name both NICs, or make one node external", name, peerName)
		}
	}
	return nil
}
